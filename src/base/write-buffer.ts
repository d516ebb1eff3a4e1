const FIRST_BYTES = 128 * 1024;
const MAX_KEPT_BYTES = 4 * 1024 * 1024;

/**
 * Gathers the bytes of one write to a file, and is then used for the next. V8 begins a full
 * collection after every few megabytes of new buffers, however short their lives are.
 */
export class WriteBuffer {
  length = 0;
  #bytes = Buffer.alloc(0);

  /** Good until the next change. */
  get written(): Buffer {
    return this.#bytes.subarray(0, this.length);
  }

  /** Gives room at the end, which holds whatever was there before. Good until the next change. */
  extend(count: number): Buffer {
    const start = this.length;
    if (start + count > this.#bytes.length) {
      const larger = Buffer.allocUnsafeSlow(Math.max(FIRST_BYTES, 2 * start, start + count));
      larger.set(this.written);
      this.#bytes = larger;
    }
    this.length += count;
    return this.#bytes.subarray(start, this.length);
  }

  clear(): void {
    this.length = 0;
    if (this.#bytes.length > MAX_KEPT_BYTES) this.#bytes = Buffer.alloc(0);
  }
}
