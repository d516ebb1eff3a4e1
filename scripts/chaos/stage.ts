import { setTimeout as sleep } from 'node:timers/promises';
import type { Link, Stage } from '../../src/testing/faults/fault.ts';
import type { Dice } from '../../src/testing/world/seeded-random.ts';
import type { Hosts } from './namespaces.ts';
import type { Server } from './server.ts';

export const ELECTION_TIMEOUT_MS = 500;

export interface StageSetup {
  readonly dice: Dice;
  readonly hosts: Hosts;
  readonly servers: ReadonlyMap<number, Server>;
  /** Aborts when the time for faults is over. */
  readonly ending: AbortSignal;
  leader(): number | undefined;
  note(text: string): void;
}

/** Real servers, as faults see them. */
export function realStage({ dice, hosts, servers, ending, leader, note }: StageSetup): Stage {
  return {
    dice,
    leader,
    note,
    nodes: [...servers.keys()],
    electionTimeoutMs: ELECTION_TIMEOUT_MS,
    sleep: (durationMs) => sleep(durationMs, undefined, { signal: ending }).catch(() => {}),
    async cut(links: readonly Link[]): Promise<() => Promise<void>> {
      const mend = hosts.cut(links);
      return async () => mend();
    },
    async kill(id): Promise<void> {
      if (await servers.get(id)?.kill()) note(`${id} is killed`);
    },
    async start(id): Promise<void> {
      if (servers.get(id)?.start()) note(`${id} starts`);
    },
    pause(id): void {
      note(`${id} is paused`);
      servers.get(id)?.signal('SIGSTOP');
    },
    resume(id): void {
      note(`${id} resumes`);
      servers.get(id)?.signal('SIGCONT');
    },
  };
}
