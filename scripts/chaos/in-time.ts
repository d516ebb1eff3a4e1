import { setTimeout as sleep } from 'node:timers/promises';
import { Violation } from '../../src/testing/violation.ts';

/** How long a cluster that is well may take over anything. */
export const PATIENCE_MS = 60_000;

/** Fails the run if `work` hangs. */
export async function inTime(problem: string, work: Promise<unknown>): Promise<void> {
  const late = sleep(PATIENCE_MS, true, { ref: false });
  if (await Promise.race([work.then(() => false), late]))
    throw new Violation('progress once healed', `${problem} within ${PATIENCE_MS} ms`);
}
