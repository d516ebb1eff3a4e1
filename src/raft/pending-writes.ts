import type { WriteTag } from './effects.ts';

interface PendingWrite {
  readonly tag: WriteTag;
  readonly bytes: number;
  readonly beganAtMs: number;
  /** How far the log is flushed once this write is. */
  coversIndex: number;
}

/** The writes to the log that the disk has not confirmed, and so how far the log is flushed. */
export class PendingWrites {
  readonly #writes: PendingWrite[] = [];
  #flushedIndex: number;
  #bytes = 0;

  constructor(flushedIndex: number) {
    this.#flushedIndex = flushedIndex;
  }

  get flushedIndex(): number {
    return this.#flushedIndex;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** How long the oldest write has been waiting. */
  waitingMs(nowMs: number): number {
    return nowMs - (this.#writes[0]?.beganAtMs ?? nowMs);
  }

  begin(tag: WriteTag, bytes: number, nowMs: number): void {
    this.#writes.push({ tag, bytes, beganAtMs: nowMs, coversIndex: tag.lastIndex });
    this.#bytes += bytes;
  }

  /**
   * Entry 5 is written, then replaced by a new leader's, and only now its flush completes. That
   * flush says nothing of the new entry 5, so every write under way loses its claim on it.
   */
  overwrite(fromIndex: number): void {
    this.#flushedIndex = Math.min(this.#flushedIndex, fromIndex - 1);
    for (const write of this.#writes)
      write.coversIndex = Math.min(write.coversIndex, fromIndex - 1);
  }

  /** A durable snapshot now stands for the log through `index`, and nothing follows it. */
  restartAt(index: number): void {
    this.overwrite(index + 1);
    this.#flushedIndex = index;
  }

  /** Writes become durable in order, so this confirms all earlier ones too. */
  confirm(tag: WriteTag): void {
    const count = this.#writes.findIndex(
      (write) => write.tag.term === tag.term && write.tag.lastIndex === tag.lastIndex,
    );
    for (const write of this.#writes.splice(0, count + 1)) {
      this.#flushedIndex = Math.max(this.#flushedIndex, write.coversIndex);
      this.#bytes -= write.bytes;
    }
  }
}
