// A process that is a host of many groups.
import { setTimeout as sleep } from 'node:timers/promises';
import type { NodeOptions } from 'keelson/raft';
import { GroupHost, type GroupStateMachine } from 'keelson/shard';
import { inParallel, type Load, valueFor } from '../support/load.ts';
import { serve } from '../support/tasks.ts';

const LONG_TIMEOUT = { timeoutMs: 60_000 };
const IDLE_MS = 20_000;

let host: GroupHost<Uint8Array, number, null, Uint8Array>;

const tasks = {
  async start(options: NodeOptions): Promise<void> {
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
  },

  async createGroups(count: number): Promise<void> {
    await inParallel(count, async (number) => {
      await (await host.createGroup(`g${number}`, LONG_TIMEOUT)).propose(
        new Uint8Array(256),
        LONG_TIMEOUT,
      );
    });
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

  /** The load's callers are for each group that this host leads. */
  async loadGroups({
    callers,
    warmupMs,
    measuredMs,
  }: Load): Promise<Record<'leading' | 'perSecond', number>> {
    const led = host.groups().filter(({ leaderId }) => leaderId === host.id);
    const fromMs = performance.now() + warmupMs;
    let count = 0;
    await inParallel(led.length * callers, async (caller) => {
      const [group, value] = [host.group(led[caller % led.length]?.name ?? ''), valueFor(caller)];
      while (performance.now() < fromMs + measuredMs) {
        if ((await group.propose(value)) !== value.length)
          throw new Error('A wrong result came back');
        if (performance.now() >= fromMs) count++;
      }
    });
    return { leading: led.length, perSecond: Math.round((1000 * count) / measuredMs) };
  },
};

export type Tasks = typeof tasks;
serve(tasks);
