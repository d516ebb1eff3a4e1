// What a benchmark process does as a host of many groups.
import { setTimeout as sleep } from 'node:timers/promises';
import type { NodeOptions } from 'keelson/raft';
import type { GroupHost, GroupStateMachine } from 'keelson/shard';
import { FULL_WARMUP_MS, inParallel, USUAL_LOAD } from '../support/load.ts';

const LONG_TIMEOUT = { timeoutMs: 60_000 };
const IDLE_MS = 20_000;

let host: GroupHost<Uint8Array, number, null, Uint8Array>;

export const groupTasks = {
  async startHost(options: NodeOptions): Promise<boolean> {
    const { GroupHost } = await import('keelson/shard');
    const stateMachine = (): GroupStateMachine<Uint8Array, number, null, Uint8Array> => {
      let last: Uint8Array = new Uint8Array();
      const keep = (bytes: Uint8Array): number => {
        last = bytes;
        return bytes.length;
      };
      return {
        apply: keep,
        query: () => last,
        snapshot: () => last,
        restore: (bytes) => void keep(bytes),
      };
    };
    host = await GroupHost.start({ ...options, stateMachine });
    await host.waitReady(LONG_TIMEOUT);
    return true;
  },

  async createGroups(count: number): Promise<boolean> {
    await inParallel(count, async (number) => {
      await (await host.createGroup(`g${number}`, LONG_TIMEOUT)).propose(
        new Uint8Array(256),
        LONG_TIMEOUT,
      );
    });
    return true;
  },

  async measureIdle(
    count: number,
  ): Promise<Record<'corePercent' | 'residentMb' | 'leading', number>> {
    for (let waits = 0; host.status().groups.asleep < count; waits++) {
      if (waits === 120) throw new Error('The groups did not come to rest');
      await sleep(1000);
    }
    const before = process.cpuUsage();
    await sleep(IDLE_MS);
    const { user, system } = process.cpuUsage(before);
    const residentMb = Math.round(process.memoryUsage.rss() / 1e6);
    return {
      corePercent: (user + system) / (10 * IDLE_MS),
      residentMb,
      leading: host.status().groups.leading,
    };
  },

  async loadGroups(callers: number): Promise<number> {
    const value = Buffer.alloc(USUAL_LOAD.valueBytes, 1);
    const led = host.groups().filter(({ leaderId }) => leaderId === host.id);
    const fromMs = performance.now() + FULL_WARMUP_MS;
    let count = 0;
    await inParallel(led.length * callers, async (caller) => {
      const group = host.group(led[caller % led.length]?.name ?? '');
      while (performance.now() < fromMs + USUAL_LOAD.measuredMs) {
        if ((await group.propose(value)) !== value.length)
          throw new Error('A wrong result came back');
        if (performance.now() >= fromMs) count++;
      }
    });
    return Math.round((1000 * count) / USUAL_LOAD.measuredMs);
  },
};
