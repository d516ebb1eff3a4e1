import type { ByteString } from '../../base/byte-string.ts';
import type { KeyValue } from '../../protocol/requests.ts';
import { firstWhere, type History, type StoredChange } from '../state/history.ts';
import type { Space } from '../state/spaces.ts';
import type { NumberQueue } from './number-queue.ts';
import type { RecordCursor } from './records.ts';
import type { Row, Rows } from './rows.ts';
import { NONE } from './slabs.ts';

/** A stretch of undo rows in the order of their changes. So the history is no second copy of anything. */
export class Changes implements History {
  start: number;
  end: number;
  readonly #rows: Rows;
  readonly #undos: NumberQueue;
  readonly #change: Change;

  constructor(rows: Rows, undos: NumberQueue, start: number, end: number) {
    this.start = start;
    this.end = end;
    this.#rows = rows;
    this.#undos = undos;
    this.#change = new Change(rows);
  }

  revisionAt(position: number): number {
    return this.#rows.stamp(this.#undos.at(position) | 0);
  }

  positionOf(revision: number): number {
    return firstWhere(this.start, this.end, (position) => this.revisionAt(position) >= revision);
  }

  at(position: number): StoredChange {
    this.#change.undo = this.#undos.at(position) | 0;
    return this.#change;
  }
}

/** What a change replaced is in its undo row, and what it wrote is in the next newer row. */
class Change implements StoredChange {
  undo: Row = NONE;
  readonly #rows: Rows;
  readonly #cursor: RecordCursor;

  constructor(rows: Rows) {
    this.#rows = rows;
    this.#cursor = rows.newCursor();
  }

  get revision(): number {
    return this.#rows.stamp(this.undo);
  }

  get space(): Space {
    return this.#either.space;
  }

  get key(): ByteString {
    return this.#either.key;
  }

  entry(): KeyValue | undefined {
    const record = this.#recordIn(this.#rows.newer(this.undo));
    // After a delete the newer row may be that of a later put, since an empty one is freed early.
    return record && !record.isTombstone && record.revision === this.revision
      ? record.copy()
      : undefined;
  }

  previous(): KeyValue | undefined {
    return this.#recordIn(this.undo)?.copy();
  }

  original(): KeyValue | undefined {
    const [rows, { revision }] = [this.#rows, this];
    let first = this.undo;
    while (rows.older(first) !== NONE && rows.stamp(rows.older(first)) === revision)
      first = rows.older(first);
    return this.#recordIn(first)?.copy();
  }

  /** Even an imported delete, whose past etcd had compacted, finds its key: a head always has a record. */
  get #either(): RecordCursor {
    let row = this.undo;
    while (this.#rows.record(row) === NONE) row = this.#rows.newer(row);
    return this.#cursor.moveTo(this.#rows.record(row));
  }

  #recordIn(row: Row): RecordCursor | undefined {
    const record = this.#rows.record(row);
    return record === NONE ? undefined : this.#cursor.moveTo(record);
  }
}
