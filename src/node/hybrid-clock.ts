import type { Clock } from '../platform/clock.ts';

/**
 * The time that stamps request ids where there are many groups: the latest that this node has seen
 * on any clock, or in any request table. Any stamp is safe, but a table that has forgotten one
 * refuses all earlier ones. So one clock that was wrong must not leave the others behind.
 */
export class HybridClock {
  readonly #clock: Clock;
  #offsetMs = Number.NEGATIVE_INFINITY;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  nowMs(): number {
    this.observe(Math.max(0, this.#clock.wallMs()));
    return Math.floor(this.#clock.monotonicMs() + this.#offsetMs);
  }

  observe(timeMs: number): void {
    this.#offsetMs = Math.max(this.#offsetMs, timeMs - this.#clock.monotonicMs());
  }
}
