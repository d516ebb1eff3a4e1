/** Small steps are joined up to this size, so the number of marks follows from the log's bytes. */
const MIN_STEP_BYTES = 16 * 1024;

/** The applied entries through `index` weigh `bytes`, counted from no particular start. */
export interface Mark {
  readonly index: number;
  readonly bytes: number;
}

/**
 * What a stretch of the applied log weighs, without reading it. Between two marks, entries are taken
 * to be of one size, so an answer can be off by one chunk of applied entries at each end.
 */
export class LogWeights {
  /** Oldest first, and never empty. The last is the newest entry. */
  #marks: Mark[];

  constructor(first: Mark) {
    this.#marks = [first];
  }

  add(mark: Mark): void {
    const marks = this.#marks;
    if (mark.index <= (marks.at(-1) as Mark).index) return;
    if (mark.bytes - (marks.at(-2)?.bytes ?? Number.NEGATIVE_INFINITY) < MIN_STEP_BYTES)
      marks.pop();
    marks.push(mark);
  }

  forgetBefore(index: number): void {
    this.#marks = this.#marks.slice(Math.max(0, this.#slotOf('index', index) - 1));
  }

  /** Of the entries after `afterIndex`, through `throughIndex`. Those that are forgotten count as nothing. */
  between(afterIndex: number, throughIndex: number): number {
    return Math.max(0, this.#convert('index', throughIndex) - this.#convert('index', afterIndex));
  }

  /** The lowest index after which the entries through `throughIndex` weigh at most `maxBytes`. */
  startOfTail(throughIndex: number, maxBytes: number): number {
    return Math.ceil(this.#convert('bytes', this.#convert('index', throughIndex) - maxBytes));
  }

  /** From an index to a weight, or back. */
  #convert(from: keyof Mark, value: number): number {
    const to = from === 'index' ? 'bytes' : 'index';
    const slot = this.#slotOf(from, value);
    const [before, after] = [this.#marks[slot - 1], this.#marks[slot]];
    if (!before || !after) return (before ?? (after as Mark))[to];
    const share = (value - before[from]) / (after[from] - before[from]);
    return before[to] + share * (after[to] - before[to]);
  }

  /** The first mark that reaches `value`, or the number of marks if none does. */
  #slotOf(field: keyof Mark, value: number): number {
    let [low, high] = [0, this.#marks.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#marks[middle] as Mark)[field] < value) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
