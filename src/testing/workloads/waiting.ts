import { Violation } from '../violation.ts';
import type { WorkloadContext } from './workload.ts';

const POLL_MS = 100;
const TIMEOUT_MS = 40_000;

/** For what a healed cluster must come to do. `problem` gives what is still wrong, if anything. */
export async function eventually(
  { nowMs, sleep }: WorkloadContext,
  rule: string,
  problem: () => Promise<string | undefined> | string | undefined,
): Promise<void> {
  const endMs = nowMs() + TIMEOUT_MS;
  for (let left = await problem(); left !== undefined; left = await problem()) {
    if (nowMs() >= endMs) throw new Violation(rule, `${left}, ${TIMEOUT_MS} ms after the faults`);
    await sleep(POLL_MS);
  }
}
