import type { Timer } from '../../platform/clock.ts';
import type { Context } from '../context.ts';

/** With this many accusers beyond the first, a suspicion is at its shortest. */
const FULL_CONFIRMATIONS = 2;

/**
 * The time that a suspect has to refute. It starts long, in case the fault is with the accuser,
 * and shrinks with the logarithm of the number of members whose own probes failed too.
 */
export class Suspicion {
  readonly #context: Context;
  readonly #onExpiry: () => void;
  readonly #startMs: number;
  readonly #minMs: number;
  readonly #maxMs: number;
  readonly #wanted: number;
  readonly #accusers = new Set<string>();
  #timer: Timer | undefined;
  #hasEnded = false;

  constructor(context: Context, onExpiry: () => void) {
    const { settings, table, scheduler } = context;
    const unitMs = Math.max(1, Math.log10(table.liveCount)) * settings.probeIntervalMs;
    this.#context = context;
    this.#onExpiry = onExpiry;
    this.#startMs = scheduler.nowMs();
    this.#minMs = settings.minSuspicionFactor * unitMs;
    this.#maxMs = settings.maxSuspicionFactor * unitMs;
    // Neither the suspect nor its first accuser can confirm.
    this.#wanted = Math.max(0, Math.min(FULL_CONFIRMATIONS, table.liveCount - 2));
    this.#schedule();
  }

  /** True if the accuser is news, and so worth passing on. */
  addAccuser(id: string): boolean {
    if (id === '' || this.#accusers.has(id) || this.#accusers.size > this.#wanted) return false;
    this.#accusers.add(id);
    this.#schedule();
    return true;
  }

  cancel(): void {
    this.#hasEnded = true;
    this.#timer?.cancel();
  }

  #schedule(): void {
    const { scheduler } = this.#context;
    const confirmations = Math.max(0, this.#accusers.size - 1);
    const certainty = this.#wanted === 0 ? 1 : Math.log1p(confirmations) / Math.log1p(this.#wanted);
    const endMs = this.#startMs + this.#maxMs - certainty * (this.#maxMs - this.#minMs);
    this.#timer?.cancel();
    this.#timer = scheduler.after(Math.max(0, endMs - scheduler.nowMs()), () =>
      scheduler.afterInput(() => {
        if (!this.#hasEnded) this.#onExpiry();
      }),
    );
  }
}
