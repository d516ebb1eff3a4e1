/** A reader that was seen to lag is allowed for until the log has grown by this many entries. */
const LAG_MEMORY_ENTRIES = 65_536;

/** Guesses from the reads of one log which of its entries nobody will ask for again. */
export class Readers {
  /** A read has begun after this committed entry, so it has most likely been applied. */
  #passedIndex = 0;
  #laggingUntilIndex = 0;

  noteRead(fromIndex: number, committedIndex: number): void {
    // Most likely for a late follower. Sent from the disk, it would fall further behind.
    if (fromIndex <= this.#passedIndex)
      this.#laggingUntilIndex = committedIndex + LAG_MEMORY_ENTRIES;
    this.#passedIndex = Math.max(this.#passedIndex, Math.min(fromIndex - 1, committedIndex));
  }

  areDoneWith(index: number): boolean {
    return index <= this.#passedIndex && this.#passedIndex >= this.#laggingUntilIndex;
  }
}
