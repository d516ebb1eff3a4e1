import sortedBtree from 'sorted-btree';
import type { KeyDatabase, ReadableRows, Row } from '../../storage/keys/key-database.ts';
import type { DiskGeometry } from './geometry.ts';
import { merged } from './merge.ts';

const BTree = sortedBtree.default ?? sortedBtree;

/** Rows that can be changed at once. */
export interface Rows extends ReadableRows {
  /** A scan finds a row that was absent only if it `isNew`. */
  set(key: string, value: Buffer, isNew: boolean): void;
  remove(key: string): void;
}

/** The rows of one transaction, over those that they replace. */
class Layer {
  readonly rows = new Map<string, Buffer | null>();
  bytes = 0;
  /** New keys that no scan has yet needed in order. Some may have been removed since. */
  readonly unsorted: string[] = [];
  /** Only the new keys are kept in order. A scan comes upon the others in the rows below. */
  readonly added = new BTree<string, undefined>(undefined, (a, b) => (a < b ? -1 : Number(a > b)));

  over(below: Iterable<Row>, start: string, end: string, isReversed: boolean): Iterable<Row> {
    return merged(this.#addedIn(start, end, isReversed), this.#replaced(below), isReversed);
  }

  *#addedIn(start: string, end: string, isReversed: boolean): Generator<Row> {
    const { added } = this;
    for (const key of this.unsorted.splice(0)) if (this.rows.get(key)) added.set(key, undefined);
    const entries = isReversed ? added.entriesReversed(end, undefined, true) : added.entries(start);
    for (const [key] of entries) {
      if (key < start || key >= end) return;
      yield [key, this.rows.get(key) as Buffer];
    }
  }

  *#replaced(below: Iterable<Row>): Generator<Row> {
    for (const row of below) {
      const value = this.rows.get(row[0]);
      if (value !== null) yield value ? [row[0], value] : row;
    }
  }
}

/**
 * Holds changed rows in memory, and writes them to the database in large transactions, one at a time.
 * A transaction ends only at a `settle` or in another turn, so the rows of one change are never parted.
 */
export class BufferedRows implements Rows {
  readonly #database: KeyDatabase;
  readonly #geometry: DiskGeometry;
  readonly #beforeWrite: () => void;
  #open = new Layer();
  /** Being written. After a failure it stays, and nothing more is written. */
  #sealed: Layer | undefined;
  #written: Promise<void> = Promise.resolve();

  /** `beforeWrite` may add the last rows of each transaction. */
  constructor(database: KeyDatabase, geometry: DiskGeometry, beforeWrite: () => void) {
    this.#database = database;
    this.#geometry = geometry;
    this.#beforeWrite = beforeWrite;
  }

  /** Set while as much waits as may. Whoever changes rows then waits for it. */
  get backlog(): Promise<void> | undefined {
    return this.#sealed && this.#isLarge ? this.#written : undefined;
  }

  get(key: string): Buffer | undefined {
    let value = this.#open.rows.get(key);
    if (value === undefined) value = this.#sealed?.rows.get(key);
    return value === undefined ? this.#database.get(key) : (value ?? undefined);
  }

  scan(start: string, end: string, isReversed: boolean): Iterable<Row> {
    if (start >= end) return [];
    const stored = this.#database.scan(start, end, isReversed);
    const below = this.#sealed?.over(stored, start, end, isReversed) ?? stored;
    return this.#open.over(below, start, end, isReversed);
  }

  set(key: string, value: Buffer, isNew: boolean): void {
    this.#open.rows.set(key, value);
    this.#open.bytes += key.length + value.length;
    if (isNew) this.#open.unsorted.push(key);
  }

  remove(key: string): void {
    this.#open.rows.set(key, null);
    this.#open.bytes += key.length;
    this.#open.added.delete(key);
  }

  /** The rows are in a state that may be stored. */
  settle(): void {
    if (!this.#sealed && this.#isLarge) this.#write();
  }

  /** Resolves once all that has been changed by now is durable. */
  async flush(): Promise<void> {
    for (const layer = this.#open; layer === this.#open || layer === this.#sealed; ) {
      if (!this.#sealed) this.#write();
      await this.#written;
    }
  }

  get #isLarge(): boolean {
    const { flushBytes, flushRows } = this.#geometry;
    return this.#open.rows.size >= flushRows || this.#open.bytes >= flushBytes;
  }

  #write(): void {
    this.#beforeWrite();
    this.#sealed = this.#open;
    this.#open = new Layer();
    this.#written = this.#database.write(this.#sealed.rows).then(() => {
      this.#sealed = undefined;
      this.settle();
    });
    // The database has reported its failure.
    this.#written.catch(() => {});
  }
}
