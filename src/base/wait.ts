import type { Clock } from '../platform/clock.ts';
import { KeelsonError } from './errors.ts';

/** Taken by every call that waits. */
export interface WaitOptions {
  /** Ends the wait early. */
  readonly signal?: AbortSignal | undefined;
  /** How long to wait, retries included. */
  readonly timeoutMs?: number | undefined;
}

export const DEFAULT_TIMEOUT_MS = 5000;

export const FOREVER = { timeoutMs: Number.POSITIVE_INFINITY } as const;

export function abortedError(signal: AbortSignal): KeelsonError {
  return new KeelsonError('ABORTED', 'The call was aborted', { cause: signal.reason });
}

/** Throws if a wait with these options must not begin. */
export function checkWaitOptions({ signal, timeoutMs }: WaitOptions): void {
  if (timeoutMs !== undefined && !(typeof timeoutMs === 'number' && timeoutMs > 0)) {
    const problem = `timeoutMs must be a number above 0, not ${String(timeoutMs)}`;
    throw new KeelsonError('INVALID_REQUEST', problem);
  }
  if (signal?.aborted) throw abortedError(signal);
}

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

const abortCallbacks = new WeakMap<AbortSignal, Set<() => void>>();

/**
 * Calls back when `signal` aborts, and returns the way to stop listening. Many calls may share one
 * signal, and Node warns of a leak at the eleventh listener, so they all share one listener.
 */
export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  const callbacks = abortCallbacks.get(signal) ?? new Set();
  if (!abortCallbacks.has(signal)) {
    abortCallbacks.set(signal, callbacks);
    const callAll = (): void => {
      for (const each of callbacks) each();
    };
    signal.addEventListener('abort', callAll, { once: true });
  }
  callbacks.add(callback);
  return () => void callbacks.delete(callback);
}
