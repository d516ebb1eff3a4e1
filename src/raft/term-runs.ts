import { invariant } from '../base/errors.ts';
import type { LogPosition } from './entry.ts';

/** The term of every entry in a log, in memory that grows with elections and not with entries. */
export class TermRuns {
  /** The first position of each run. The first of all is the base: the one before the log. */
  readonly #starts: [LogPosition, ...LogPosition[]];
  #last: LogPosition;

  constructor(base: LogPosition) {
    this.#starts = [base];
    this.#last = base;
  }

  /** Finds the runs of a stored log by bisection. `termAt` covers both ends. */
  static of(baseIndex: number, lastIndex: number, termAt: (index: number) => number): TermRuns {
    const runs = new TermRuns({ index: baseIndex, term: termAt(baseIndex) });
    while (runs.last.index < lastIndex) {
      let low = runs.last.index + 1;
      let high = lastIndex;
      const term = termAt(low);
      while (low < high) {
        const middle = Math.ceil((low + high) / 2);
        if (termAt(middle) === term) low = middle;
        else high = middle - 1;
      }
      runs.extendTo({ index: low, term });
    }
    return runs;
  }

  get base(): LogPosition {
    return this.#starts[0];
  }

  get last(): LogPosition {
    return this.#last;
  }

  termAt(index: number): number | undefined {
    if (index > this.#last.index) return undefined;
    return this.#starts.findLast((start) => start.index <= index)?.term;
  }

  /** The last position whose index and term are both at most those of `limit`, if it is held. */
  lastAtMost(limit: LogPosition): LogPosition | undefined {
    const run = this.#starts.findLastIndex(
      (start) => start.index <= limit.index && start.term <= limit.term,
    );
    const start = this.#starts[run];
    if (!start) return undefined;
    const runEnd = (this.#starts[run + 1]?.index ?? this.#last.index + 1) - 1;
    return { index: Math.min(runEnd, limit.index), term: start.term };
  }

  /** Adds entries of one term, up to and including `position`. */
  extendTo({ index, term }: LogPosition): void {
    invariant(index > this.#last.index && term >= this.#last.term, 'a log only moves forward');
    if (term > this.#last.term) this.#starts.push({ index: this.#last.index + 1, term });
    this.#last = { index, term };
  }

  /** Forgets the entries before `index`, which becomes the base. */
  purge(index: number): void {
    const term = this.termAt(index);
    invariant(term !== undefined, 'a log is purged within its entries');
    const run = this.#starts.findLastIndex((start) => start.index <= index);
    this.#starts.splice(0, run + 1, { index, term });
  }

  truncate(fromIndex: number): void {
    const term = this.termAt(fromIndex - 1);
    invariant(term !== undefined, 'a log is truncated within its entries');
    this.#starts.length = this.#starts.findLastIndex((start) => start.index < fromIndex) + 1;
    this.#last = { index: fromIndex - 1, term };
  }
}
