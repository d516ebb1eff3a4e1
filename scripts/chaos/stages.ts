// An operator's script goes through stages while the faults go on.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '../../src/client/index.ts';
import { Violation } from '../../src/testing/violation.ts';
import { isExpectedFailure } from '../../src/testing/workloads/actor.ts';
import type { Clients } from './clients.ts';
import type { Fleet } from './fleet.ts';

const POLL_MS = 500;
/** How long each stage may take once the faults are over. */
const TIMEOUT_MS = 60_000;

export interface ScriptSetup {
  readonly fleet: Fleet;
  readonly clients: Clients;
  readonly faultsEnd: AbortSignal;
  /** Aborts if the run has failed. */
  readonly ending: AbortSignal;
  note(text: string): void;
}

/** Asks until the goal is reached. */
export async function reach(
  { clients, ending, faultsEnd, note }: ScriptSetup,
  goal: string,
  isReached: (client: Client) => Promise<boolean | undefined>,
): Promise<void> {
  for (let endMs = performance.now() + TIMEOUT_MS; !ending.aborted; await sleep(POLL_MS)) {
    try {
      if (await clients.withOperator(isReached)) return note(goal);
    } catch (error) {
      if (!isExpectedFailure(error)) throw error;
    }
    if (!faultsEnd.aborted) endMs = performance.now() + TIMEOUT_MS;
    else if (performance.now() >= endMs)
      throw new Violation('progress once healed', `Not so in time: ${goal}`);
  }
}
