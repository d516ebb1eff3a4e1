import { Queue } from '../../base/queue.ts';

interface Batch {
  readonly lastIndex: number;
  readonly bytes: number;
  readonly addedAtMs: number;
  /** What the window held then. */
  readonly bytesAhead: number;
}

/** Batches of entries that are waiting for something, oldest first. */
export class Window {
  readonly #batches = new Queue<Batch>();
  #bytes = 0;

  get count(): number {
    return this.#batches.length;
  }

  get bytes(): number {
    return this.#bytes;
  }

  get oldest(): Batch | undefined {
    return this.#batches.first;
  }

  add(lastIndex: number, bytes: number, addedAtMs: number): void {
    this.#batches.push({ lastIndex, bytes, addedAtMs, bytesAhead: this.#bytes });
    this.#bytes += bytes;
  }

  releaseThrough(index: number): void {
    while (this.#batches.first && this.#batches.first.lastIndex <= index) {
      this.#bytes -= this.#batches.first.bytes;
      this.#batches.shift();
    }
  }
}
