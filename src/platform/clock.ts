import { performance } from 'node:perf_hooks';

export interface Timer {
  /** Idempotent, and harmless after the timer has fired. */
  cancel(): void;
}

/** Time and timers. The simulator supplies its own. */
export interface Clock {
  /** Never steps back. Only differences between two readings mean anything. */
  monotonicMs(): number;
  /** Milliseconds since 1970. It may step either way, so no safety rule depends on it. */
  wallMs(): number;
  after(delayMs: number, callback: () => void): Timer;
  /** Runs once the input of this turn of the event loop is handled: the way to gather a batch. */
  endOfTurn(callback: () => void): void;
}

export function sleep(clock: Pick<Clock, 'after'>, delayMs: number): Promise<void> {
  return new Promise((resolve) => clock.after(delayMs, resolve));
}

/** Node fires a timer with a longer delay at once. */
const MAX_DELAY_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  monotonicMs: (): number => performance.now(),
  wallMs: (): number => Date.now(),
  after(delayMs: number, callback: () => void): Timer {
    const handle = setTimeout(callback, Math.min(delayMs, MAX_DELAY_MS));
    return { cancel: (): void => clearTimeout(handle) };
  },
  endOfTurn(callback: () => void): void {
    setImmediate(callback);
  },
};
