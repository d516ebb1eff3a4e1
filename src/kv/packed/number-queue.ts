/** Numbers at consecutive positions, in blocks outside the heap. */
export class NumberQueue {
  start = 0;
  end = 0;
  readonly #blockLength: number;
  #blocks: Float64Array[] = [];
  /** The position at which the first block begins. */
  #base = 0;

  constructor(blockLength: number) {
    this.#blockLength = blockLength;
  }

  get length(): number {
    return this.end - this.start;
  }

  at(position: number): number {
    const offset = position - this.#base;
    const block = this.#blocks[Math.floor(offset / this.#blockLength)] as Float64Array;
    return block[offset % this.#blockLength] as number;
  }

  push(number: number): void {
    const offset = this.end++ - this.#base;
    const at = Math.floor(offset / this.#blockLength);
    if (at === this.#blocks.length) this.#blocks.push(new Float64Array(this.#blockLength));
    (this.#blocks[at] as Float64Array)[offset % this.#blockLength] = number;
  }

  pop(): number {
    return this.at(--this.end);
  }

  shift(): number {
    const number = this.at(this.start++);
    if (this.start - this.#base === this.#blockLength) {
      this.#blocks.shift();
      this.#base = this.start;
    }
    return number;
  }

  /** For reading only. It shares the blocks, so it keeps what this queue shifts out but not what it pops. */
  share(): NumberQueue {
    const shared = new NumberQueue(this.#blockLength);
    shared.start = this.start;
    shared.end = this.end;
    shared.#blocks = [...this.#blocks];
    shared.#base = this.#base;
    return shared;
  }
}
