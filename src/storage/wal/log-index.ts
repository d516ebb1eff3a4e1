import { type Entry, LOG_START, type LogPosition } from '../../raft/entry.ts';
import { Readers } from './readers.ts';
import type { Segment } from './segment.ts';

/** Where one record of entries lies. */
export interface Span {
  readonly firstIndex: number;
  /** Lowered when the log is truncated within the record. */
  lastIndex: number;
  /** Whether it was, so that `bytes` says little of the entries that are left. */
  isCut: boolean;
  readonly term: number;
  readonly segment: Segment;
  readonly offset: number;
  readonly bytes: number;
  /** All the entries of the record, while they are in the cache. */
  cached: readonly Entry[] | undefined;
}

/** One group's log without its payloads: its ends, and the file position of each record. */
export class LogIndex {
  /** The position before the first entry. */
  base: LogPosition = LOG_START;
  lastIndex = 0;
  committedIndex = 0;
  readonly readers = new Readers();
  #spans: Span[] = [];

  /** The first index that should be held and is not. Only a replay can leave one. */
  get firstMissingIndex(): number | undefined {
    let next = this.base.index + 1;
    for (const span of this.#spans) {
      if (span.firstIndex > next) return next;
      next = span.lastIndex + 1;
    }
    return next <= this.lastIndex ? next : undefined;
  }

  term(index: number): number | undefined {
    if (index === this.base.index) return this.base.term;
    return index < this.base.index ? undefined : this.#spans[this.#slotOf(index)]?.term;
  }

  holds(span: Span): boolean {
    return this.#spans[this.#slotOf(span.lastIndex)] === span;
  }

  spansIn(segment: Segment): Span[] {
    return this.#spans.filter((span) => span.segment === segment);
  }

  /** The span that holds `index`, and all after it. */
  *spansFrom(index: number): Generator<Span> {
    if (index <= this.base.index) return;
    for (let slot = this.#slotOf(index); slot < this.#spans.length; slot++) {
      yield this.#spans[slot] as Span;
    }
  }

  append(span: Span): void {
    this.#spans.push(span);
    this.lastIndex = span.lastIndex;
    retain(span);
  }

  /** Puts a record of rewritten entries in the place of the whole records that held them. */
  replace(span: Span): void {
    const start = this.#slotOf(span.firstIndex);
    release(this.#spans.splice(start, this.#slotOf(span.lastIndex + 1) - start, span));
    retain(span);
  }

  truncate(fromIndex: number): void {
    const slot = this.#slotOf(fromIndex);
    const split = this.#spans[slot];
    const keepsPart = split && Math.max(split.firstIndex, this.base.index + 1) < fromIndex;
    if (keepsPart) {
      split.lastIndex = fromIndex - 1;
      split.isCut = true;
    }
    release(this.#spans.splice(keepsPart ? slot + 1 : slot));
    this.lastIndex = fromIndex - 1;
  }

  purge(through: LogPosition): void {
    release(this.#spans.splice(0, this.#slotOf(through.index + 1)));
    this.base = through;
    this.commit(through.index);
  }

  reset(position: LogPosition): void {
    release(this.#spans.splice(0));
    this.base = position;
    this.lastIndex = position.index;
    this.committedIndex = position.index;
  }

  commit(index: number): void {
    this.committedIndex = Math.max(this.committedIndex, Math.min(index, this.lastIndex));
  }

  /** The first span that reaches `index`, or the number of spans if none does. */
  #slotOf(index: number): number {
    let low = 0;
    let high = this.#spans.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#spans[middle] as Span).lastIndex < index) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

function retain({ segment, bytes }: Span): void {
  segment.entryBytes += bytes;
  segment.liveBytes += bytes;
}

function release(spans: readonly Span[]): void {
  for (const span of spans) span.segment.liveBytes -= span.bytes;
}
