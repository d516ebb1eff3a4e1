import type { Heads } from './heads.ts';
import { NumberQueue } from './number-queue.ts';
import type { RecordCursor } from './records.ts';
import type { Row, Rows } from './rows.ts';
import { NONE } from './slabs.ts';

/** Keeps the keys as they were at `revision`, and the changes from `since` through that. */
interface Pin {
  readonly since: number;
  readonly revision: number;
  /** The undo rows that have left the history, and would have been freed but for this pin. */
  readonly kept: NumberQueue;
}

/**
 * Frees the undo rows that have left the history, unless a frozen view needs them. A view needs only
 * rows whose records were there when it was frozen, so what it keeps does not grow with later writes.
 */
export class Reclaimer {
  readonly #rows: Rows;
  readonly #heads: Heads;
  readonly #cursor: RecordCursor;
  readonly #blockLength: number;
  readonly #pins = new Set<Pin>();
  /** What the pins that have been released had kept. None is empty. */
  readonly #released: NumberQueue[] = [];

  constructor(rows: Rows, heads: Heads, blockLength: number) {
    this.#rows = rows;
    this.#heads = heads;
    this.#cursor = rows.newCursor();
    this.#blockLength = blockLength;
  }

  get hasReleased(): boolean {
    return this.#released.length > 0;
  }

  /** Gives the way to release it. */
  pin(since: number, revision: number): () => void {
    const pin = { since, revision, kept: new NumberQueue(this.#blockLength) };
    this.#pins.add(pin);
    return () => {
      if (this.#pins.delete(pin) && pin.kept.length > 0) this.#released.push(pin.kept);
    };
  }

  retire(undo: Row): void {
    const pin = this.#pins.size > 0 ? this.#pinThatNeeds(undo) : undefined;
    if (pin) {
      pin.kept.push(undo);
      return;
    }
    const newer = this.#rows.newer(undo);
    this.#rows.remove(undo);
    if (this.#heads.dead.sorted.size > 0) this.#heads.dropIfGone(newer);
  }

  /** Looks again at one row that a released pin had kept. */
  retireReleased(): void {
    const kept = this.#released[0] as NumberQueue;
    this.retire(kept.shift() | 0);
    if (kept.length === 0) this.#released.shift();
  }

  #pinThatNeeds(undo: Row): Pin | undefined {
    const record = this.#rows.record(undo);
    const replacedAt = this.#rows.stamp(undo);
    // A row with no record is of use only as a change.
    const writtenAt = record === NONE ? replacedAt : this.#cursor.moveTo(record).revision;
    for (const pin of this.#pins)
      if (writtenAt <= pin.revision && replacedAt >= pin.since) return pin;
    return undefined;
  }
}
