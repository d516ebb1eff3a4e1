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

/** For a call that has no deadline unless its caller gives one. */
export function patiently({ signal, timeoutMs = FOREVER.timeoutMs }: WaitOptions): WaitOptions {
  return { signal, timeoutMs };
}

/** Gives a function that returns the options with what is then left of their time. */
export function countingDown(
  clock: { monotonicMs(): number },
  options: WaitOptions,
): () => WaitOptions {
  const endMs = clock.monotonicMs() + (options.timeoutMs ?? DEFAULT_TIMEOUT_MS);
  return () => ({ ...options, timeoutMs: Math.max(1, Math.ceil(endMs - clock.monotonicMs())) });
}

export function abortedError(signal: AbortSignal): KeelsonError {
  return new KeelsonError('ABORTED', 'The call was aborted', { cause: signal.reason });
}

/** Throws if a wait with these options must not begin. */
export function checkWaitOptions({ signal, timeoutMs }: WaitOptions): void {
  if (timeoutMs !== undefined && !(typeof timeoutMs === 'number' && timeoutMs > 0)) {
    const problem = `timeoutMs must be a number above 0, not ${String(timeoutMs)}`;
    throw new KeelsonError('INVALID_REQUEST', problem);
  }
  if (!signal) return;
  checkSignal(signal);
  if (signal.aborted) throw abortedError(signal);
}

/** Not by `instanceof`, since a signal may be of another realm or of a polyfill. */
function checkSignal(signal: AbortSignal): void {
  if (typeof signal.addEventListener === 'function') return;
  const problem = 'signal must be an AbortSignal, such as the field signal of an AbortController';
  throw new KeelsonError('INVALID_REQUEST', problem);
}

const abortCallbacks = new WeakMap<AbortSignal, Set<() => void>>();

/**
 * Calls back when `signal` aborts, and returns the way to stop listening. Many calls may share one
 * signal, and Node warns of a leak at the eleventh listener, so they all share one listener.
 */
export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  const callbacks = abortCallbacks.get(signal) ?? new Set();
  if (!abortCallbacks.has(signal)) {
    checkSignal(signal);
    abortCallbacks.set(signal, callbacks);
    const callAll = (): void => {
      for (const each of callbacks) each();
    };
    signal.addEventListener('abort', callAll, { once: true });
  }
  callbacks.add(callback);
  return () => void callbacks.delete(callback);
}

export function succeeds(work: Promise<unknown>): Promise<boolean> {
  return work.then(
    () => true,
    () => false,
  );
}
