/** Time that a busy event loop has lost is made up for, up to this much. */
const BURST_MS = 20;

/** The pace of all that one node sends, whichever group it is for. */
export class Bandwidth {
  readonly #bytesPerMs: number;
  #freeAtMs = 0;

  constructor(bytesPerSecond: number) {
    this.#bytesPerMs = bytesPerSecond / 1000;
  }

  /** Gives how long to wait before sending that much. */
  reserve(bytes: number, nowMs: number): number {
    const startMs = Math.max(nowMs - BURST_MS, this.#freeAtMs);
    this.#freeAtMs = startMs + bytes / this.#bytesPerMs;
    return Math.max(0, startMs - nowMs);
  }
}
