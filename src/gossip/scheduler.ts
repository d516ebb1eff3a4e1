import { KeelsonError } from '../base/errors.ts';
import { onAbort, type WaitOptions } from '../base/wait.ts';
import type { Clock, Timer } from '../platform/clock.ts';
import { withDeadline } from '../platform/deadline.ts';
import type { Platform } from '../platform/platform.ts';

export function stoppedError(): KeelsonError {
  return new KeelsonError('CLOSED', 'This member has been stopped');
}

/** The timers and waits of one member, which all end when it stops. */
export class Scheduler {
  readonly #platform: Platform;
  readonly #clock: Clock;
  readonly #timers = new Set<Timer>();
  readonly #stopped = new AbortController();
  #isStopped = false;

  constructor(platform: Platform) {
    this.#platform = platform;
    this.#clock = platform.clock;
  }

  get isStopped(): boolean {
    return this.#isStopped;
  }

  nowMs(): number {
    return this.#clock.monotonicMs();
  }

  after(delayMs: number, callback: () => void): Timer {
    if (this.#isStopped) return { cancel: (): void => {} };
    const timer = this.#clock.after(delayMs, () => {
      this.#timers.delete(timer);
      callback();
    });
    this.#timers.add(timer);
    return {
      cancel: (): void => {
        this.#timers.delete(timer);
        timer.cancel();
      },
    };
  }

  /**
   * After a stall, Node runs timers before it reads sockets. A verdict on another member waits
   * for this, or it would overlook an answer that came in time.
   */
  afterInput(callback: () => void): void {
    this.#clock.endOfTurn(() => {
      if (!this.#isStopped) callback();
    });
  }

  /** Begins at a random point of the interval, so that members started together fall out of step. */
  every(intervalMs: number, callback: () => void): void {
    const tick = (): void => {
      this.after(intervalMs, tick);
      callback();
    };
    this.after(this.#platform.random() * intervalMs, tick);
  }

  /** As `withDeadline`, and it fails with `CLOSED` when the member stops. */
  wait<Value>(
    options: WaitOptions,
    timedOut: (timeoutMs: number) => KeelsonError,
    work: (ended: AbortSignal) => Promise<Value>,
  ): Promise<Value> {
    if (this.#isStopped) return Promise.reject(stoppedError());
    return withDeadline(
      this.#clock,
      options,
      timedOut,
      (ended) =>
        new Promise((resolve, reject) => {
          const stopListening = onAbort(this.#stopped.signal, () => reject(stoppedError()));
          onAbort(ended, stopListening);
          work(ended).then(resolve, reject);
        }),
    );
  }

  stop(): void {
    this.#isStopped = true;
    for (const timer of this.#timers) timer.cancel();
    this.#timers.clear();
    this.#stopped.abort();
  }
}
