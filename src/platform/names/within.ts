import type { Clock } from '../clock.ts';

/** What `work` gives, or undefined if it takes longer. The work goes on either way. */
export function within<Value>(
  clock: Clock,
  delayMs: number,
  work: Promise<Value>,
): Promise<Value | undefined> {
  return new Promise((resolve, reject) => {
    const timer = clock.after(delayMs, () => resolve(undefined));
    work.finally(() => timer.cancel()).then(resolve, reject);
  });
}
