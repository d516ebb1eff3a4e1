import { type ByteString, NO_BYTES } from '../../base/byte-string.ts';
import { successorOf } from '../../protocol/ranges.ts';
import type { KeyRange } from '../../protocol/requests.ts';
import type { KeyView, StoredKey } from '../state/keys.ts';
import type { Space } from '../state/spaces.ts';
import { type Heads, type Index, inKeyOrder } from './heads.ts';
import type { RecordCursor } from './records.ts';
import type { Row, Rows } from './rows.ts';
import { NONE } from './slabs.ts';
import type { Place } from './sorted-rows.ts';

/** A slice of a walk also ends after so many bytes of values, which its visitor may be copying. */
const SLICE_BYTES = 4 * 1024 * 1024;

/** What all the views of one store read from. */
export interface Source {
  readonly rows: Rows;
  readonly heads: Heads;
  readonly cursor: RecordCursor;
  readonly sliceLength: number;
  /** That of the heads. */
  workingRevision(): number;
}

/** Reads the heads, and follows a key's undo rows only if it has changed since the view's revision. */
export class View implements KeyView {
  readonly #source: Source;
  readonly #revision: number;

  /** Without a revision, it is always at the working one. */
  constructor(source: Source, revision: number = Number.POSITIVE_INFINITY) {
    this.#source = source;
    this.#revision = revision;
  }

  get revision(): number {
    return Math.min(this.#revision, this.#source.workingRevision());
  }

  spaceFrom(space: Space): Space | undefined {
    const { dead, live } = this.#source.heads;
    const spaces = [live, dead].flatMap((index) => {
      const head = placeOf(index, space, NO_BYTES).next;
      return head === NONE ? [] : [index.recordOf(head).space];
    });
    return spaces.length > 0 ? Math.min(...spaces) : undefined;
  }

  find(space: Space, key: ByteString): StoredKey | undefined {
    const { cursor, heads } = this.#source;
    const head = heads.table.find(heads.table.hash(space, key), space, key, cursor);
    return head === NONE ? undefined : this.#versionOf(head, key);
  }

  walk(
    space: Space,
    range: KeyRange,
    isReversed: boolean,
    visit: (key: StoredKey) => boolean,
  ): KeyRange | undefined {
    const { cursor, heads, rows, sliceLength } = this.#source;
    const live = new Run(heads.live, space, range, isReversed);
    const dead = this.#isPast ? new Run(heads.dead, space, range, isReversed) : undefined;
    for (let count = 0, bytes = 0; ; count++) {
      const run = dead?.precedes(live) ? dead : live;
      const { head } = run;
      if (head === NONE) return undefined;
      cursor.moveTo(rows.record(head));
      if (count === sliceLength || bytes >= SLICE_BYTES) {
        const { key } = cursor;
        return isReversed ? { ...range, end: successorOf(key) } : { ...range, start: key };
      }
      const found = this.#versionOf(head);
      bytes += found?.valueLength ?? 0;
      if (found && !visit(found)) return undefined;
      run.step();
    }
  }

  count(space: Space, { start, end }: KeyRange): number | undefined {
    const { live } = this.#source.heads;
    return this.#isPast
      ? undefined
      : placeOf(live, space, start).countTo(placeOf(live, space, end));
  }

  get #isPast(): boolean {
    return this.#revision < this.#source.workingRevision();
  }

  /** The cursor is on the head's record. */
  #versionOf(head: Row, key?: ByteString): StoredKey | undefined {
    const { cursor, rows } = this.#source;
    const revision = this.#revision;
    if (!cursor.isTombstone && cursor.revision <= revision) return cursor;
    let row = head;
    while (rows.older(row) !== NONE && rows.stamp(rows.older(row)) > revision)
      row = rows.older(row);
    if (row === head || rows.record(row) === NONE) return undefined;
    // The row that said that the key was absent then may have been freed.
    return cursor.moveTo(rows.record(row), key).revision <= revision ? cursor : undefined;
  }
}

/** Just before a key, or with none after all those of the namespace. */
function placeOf(index: Index, space: Space, key: ByteString | undefined): Place {
  return index.placeOf(
    (record) => (record.space - space || (key === undefined ? -1 : record.compareKey(key))) < 0,
  );
}

/** The heads of one index that are in a range, one after another. */
class Run {
  head: Row = NONE;
  readonly #index: Index;
  readonly #space: Space;
  readonly #range: KeyRange;
  readonly #isReversed: boolean;
  readonly #place: Place;

  constructor(index: Index, space: Space, range: KeyRange, isReversed: boolean) {
    this.#index = index;
    this.#space = space;
    this.#range = range;
    this.#isReversed = isReversed;
    this.#place = placeOf(index, space, isReversed ? range.end : range.start);
    this.#look();
  }

  precedes(other: Run): boolean {
    if (this.head === NONE || other.head === NONE) return this.head !== NONE;
    const order = inKeyOrder(this.#index.recordOf(this.head), other.#index.recordOf(other.head));
    return order < 0 !== this.#isReversed;
  }

  step(): void {
    if (this.#isReversed) this.#place.back();
    else this.#place.forward();
    this.#look();
  }

  #look(): void {
    const head = this.#isReversed ? this.#place.previous : this.#place.next;
    this.head = head !== NONE && this.#holds(this.#index.recordOf(head)) ? head : NONE;
  }

  #holds(record: RecordCursor): boolean {
    const { start, end } = this.#range;
    if (record.space !== this.#space) return false;
    if (this.#isReversed) return record.compareKey(start) >= 0;
    return end === undefined || record.compareKey(end) < 0;
  }
}
