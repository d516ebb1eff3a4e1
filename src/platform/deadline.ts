import type { KeelsonError } from '../base/errors.ts';
import {
  abortedError,
  checkWaitOptions,
  DEFAULT_TIMEOUT_MS,
  FOREVER,
  onAbort,
  type WaitOptions,
} from '../base/wait.ts';
import type { Clock } from './clock.ts';

/**
 * Runs `work` until it ends, the caller aborts or the time runs out. The signal that `work` is
 * given aborts in each of those cases, so it can free what it holds.
 */
export function withDeadline<Value>(
  clock: Clock,
  options: WaitOptions,
  timedOut: (timeoutMs: number) => KeelsonError,
  work: (signal: AbortSignal) => Promise<Value>,
): Promise<Value> {
  return new Promise((resolve, reject) => {
    checkWaitOptions(options);
    const { signal, timeoutMs = DEFAULT_TIMEOUT_MS } = options;
    const ended = new AbortController();
    const end = (): void => {
      timer?.cancel();
      ended.abort();
    };
    const fail = (error: unknown): void => {
      reject(error);
      end();
    };
    const timer =
      timeoutMs === FOREVER.timeoutMs
        ? undefined
        : clock.after(timeoutMs, () => fail(timedOut(timeoutMs)));
    const stopListening = signal && onAbort(signal, () => fail(abortedError(signal)));
    if (stopListening) onAbort(ended.signal, stopListening);
    work(ended.signal).then(resolve, reject).then(end, end);
  });
}
