import { Queue } from '../../base/queue.ts';

/** Batches of entries that are waiting for something, oldest first. */
export class Window {
  readonly #batches = new Queue<{ readonly lastIndex: number; readonly bytes: number }>();
  #bytes = 0;

  get count(): number {
    return this.#batches.length;
  }

  get bytes(): number {
    return this.#bytes;
  }

  add(lastIndex: number, bytes: number): void {
    this.#batches.push({ lastIndex, bytes });
    this.#bytes += bytes;
  }

  releaseThrough(index: number): void {
    while (this.#batches.first && this.#batches.first.lastIndex <= index) {
      this.#bytes -= this.#batches.first.bytes;
      this.#batches.shift();
    }
  }
}
