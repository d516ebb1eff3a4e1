/**
 * A map by sequence number, in order. It is quick when numbers are added rising and deleted from the
 * lowest, as those of calls are. A `Map` would spend more on rehashing itself than a call costs.
 */
export class SequenceMap<Value> {
  #sequences: number[] = [];
  /** Undefined where one has been deleted. */
  #values: (Value | undefined)[] = [];
  /** All before this have been deleted. */
  #head = 0;
  #size = 0;

  get size(): number {
    return this.#size;
  }

  get lowest(): number | undefined {
    return this.#sequences[this.#head];
  }

  get(sequence: number): Value | undefined {
    const at = this.#placeOf(sequence);
    return this.#sequences[at] === sequence ? this.#values[at] : undefined;
  }

  /** The number must be absent. */
  add(sequence: number, value: Value): void {
    const at = this.#placeOf(sequence);
    this.#size++;
    if (at === this.#sequences.length) {
      this.#sequences.push(sequence);
      this.#values.push(value);
    } else if (this.#sequences[at] === sequence) {
      this.#values[at] = value;
    } else {
      this.#sequences.splice(at, 0, sequence);
      this.#values.splice(at, 0, value);
    }
  }

  /** Deletes a number, and gives its value. */
  take(sequence: number): Value | undefined {
    const at = this.#placeOf(sequence);
    const value = this.#sequences[at] === sequence ? this.#values[at] : undefined;
    if (value === undefined) return undefined;
    this.#values[at] = undefined;
    this.#size--;
    while (this.#head < this.#values.length && this.#values[this.#head] === undefined) this.#head++;
    if (this.#values.length > 4 * this.#size + SLACK) this.#compact();
    return value;
  }

  *[Symbol.iterator](): Generator<[sequence: number, value: Value]> {
    for (const [at, value] of this.#values.entries()) {
      if (value !== undefined) yield [this.#sequences[at] as number, value];
    }
  }

  /** Where the number is, or would go. */
  #placeOf(sequence: number): number {
    const sequences = this.#sequences;
    let low = this.#head;
    let high = sequences.length;
    if (low === high || sequence <= (sequences[low] as number)) return low;
    if (sequence > (sequences[high - 1] as number)) return high;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((sequences[middle] as number) < sequence) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #compact(): void {
    const values = this.#values;
    this.#sequences = this.#sequences.filter((_, at) => values[at] !== undefined);
    this.#values = values.filter((value) => value !== undefined);
    this.#head = 0;
  }
}

/** Deleted places that are put up with, so that a map which is often empty is not often rebuilt. */
const SLACK = 16;
