import { setTimeout as sleep } from 'node:timers/promises';
import type { FaultTarget, Link } from '../../src/testing/faults/fault.ts';
import { outcomeOfChange } from '../../src/testing/faults/membership.ts';
import type { Dice } from '../../src/testing/world/seeded-random.ts';
import type { Clients } from './clients.ts';
import { ELECTION_TIMEOUT_MS, type Fleet } from './fleet.ts';

export interface TargetSetup {
  readonly dice: Dice;
  readonly fleet: Fleet;
  readonly clients: Clients;
  /** Aborts when the time for faults is over. */
  readonly ending: AbortSignal;
  leader(): number | undefined;
  note(text: string): void;
  count(what: string): void;
}

/** Real servers, as faults see them. */
export function realTarget({
  dice,
  fleet,
  clients,
  ending,
  leader,
  note,
  count,
}: TargetSetup): FaultTarget {
  const { hosts, servers } = fleet;
  const end = async (id: number, signal: 'SIGKILL' | 'SIGTERM'): Promise<void> => {
    if (servers.get(id)?.isRunning) note(`${id} gets ${signal}`);
    await servers.get(id)?.end(signal);
  };
  return {
    dice,
    leader,
    note,
    get nodes(): number[] {
      return fleet.ids;
    },
    electionTimeoutMs: ELECTION_TIMEOUT_MS,
    sleep: (durationMs) => sleep(durationMs, undefined, { signal: ending }).catch(() => {}),
    async cut(links: readonly Link[]): Promise<() => Promise<void>> {
      const mend = hosts.cut(links);
      return async () => mend();
    },
    kill: (id) => end(id, 'SIGKILL'),
    stop: (id) => end(id, 'SIGTERM'),
    async start(id): Promise<void> {
      if (servers.get(id)?.isRunning !== false) return;
      note(`${id} starts`);
      servers.get(id)?.start();
    },
    pause(id): void {
      note(`${id} is paused`);
      servers.get(id)?.signal('SIGSTOP');
    },
    resume(id): void {
      note(`${id} resumes`);
      servers.get(id)?.signal('SIGCONT');
    },
    async join(role): Promise<void> {
      const id = ending.aborted ? undefined : await fleet.join(role);
      if (id === undefined) return;
      note(`${id} starts, to join as a ${role}`);
      clients.addFor(id);
    },
    async change(action, id): Promise<void> {
      if (action === 'remove' && !fleet.markLeaving(id)) return;
      const outcome = await outcomeOfChange(
        clients.withOperator((client) => client.cluster[action](id)),
      );
      note(`${action} ${id} -> ${outcome}`);
      count(`${action}: ${outcome}`);
    },
  };
}
