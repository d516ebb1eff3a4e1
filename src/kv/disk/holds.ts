/** A start may fall back on the checkpoint before the newest, if that one's file is damaged. */
const KEPT_CHECKPOINTS = 2;

interface Pin {
  readonly position: number;
  /** It no longer holds once the changes before the history have been charged more than this. */
  readonly lapsesAtCharge: number;
}

/** What keeps changes in the log after they have left the history: frozen views, and checkpoints. */
export class Holds {
  readonly #pins = new Set<Pin>();
  /** Where the history of each began, the oldest first. */
  #checkpoints: number[] = [];

  get hasPins(): boolean {
    return this.#pins.size > 0;
  }

  /** Gives the way to release it. */
  pin(pin: Pin): () => void {
    this.#pins.add(pin);
    return () => void this.#pins.delete(pin);
  }

  checkpointBegun(position: number): void {
    this.#checkpoints.push(position);
  }

  checkpointStored(): void {
    this.#checkpoints = this.#checkpoints.slice(-KEPT_CHECKPOINTS);
  }

  /** The first position that is needed, when the history begins at `start`, after changes that were charged `charge`. */
  firstNeeded(start: number, charge: number): number {
    let first = Math.min(start, this.#checkpoints[0] ?? start);
    for (const { position, lapsesAtCharge } of this.#pins)
      if (charge <= lapsesAtCharge) first = Math.min(first, position);
    return first;
  }
}
