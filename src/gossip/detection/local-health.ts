const WORST_SCORE = 8;

/**
 * Lifeguard's local health. A member that is slow itself would accuse healthy ones, so signs of
 * its own trouble make it wait longer.
 */
export class LocalHealth {
  #score = 0;

  get score(): number {
    return this.#score;
  }

  change(by: number): void {
    this.#score = Math.max(0, Math.min(WORST_SCORE, this.#score + by));
  }

  stretch(durationMs: number): number {
    return durationMs * (this.#score + 1);
  }
}
