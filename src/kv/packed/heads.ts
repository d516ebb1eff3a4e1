import type { ByteString } from '../../base/byte-string.ts';
import { entryBytes } from '../state/charges.ts';
import type { SpaceKey } from '../state/spaces.ts';
import type { Geometry } from './geometry.ts';
import { KeyTable } from './key-table.ts';
import type { RecordCursor } from './records.ts';
import type { Row, Rows } from './rows.ts';
import { type Address, NONE } from './slabs.ts';
import { type IsBefore, type Place, SortedRows } from './sorted-rows.ts';

type Order = (a: RecordCursor, b: RecordCursor) => number;

export const inKeyOrder: Order = (a, b) => a.space - b.space || a.compareKeys(b);
const inLeaseOrder: Order = (a, b) => a.compareLeases(b) || a.compareKeys(b);
const inDeadlineOrder: Order = (a, b) =>
  (a.expiresAtMs as number) - (b.expiresAtMs as number) || inKeyOrder(a, b);

/** Heads in an order of their records. A head must be taken out before its record is replaced. */
export class Index {
  readonly sorted: SortedRows;
  readonly #rows: Rows;
  readonly #cursor: RecordCursor;
  readonly #isBeforeWanted: IsBefore;
  #wanted: RecordCursor;

  constructor(rows: Rows, { leafRows }: Geometry, order: Order) {
    this.sorted = new SortedRows(leafRows);
    this.#rows = rows;
    this.#cursor = this.#wanted = rows.newCursor();
    this.#isBeforeWanted = (row): boolean => order(this.recordOf(row), this.#wanted) < 0;
  }

  /** Good until the next call. */
  recordOf(head: Row): RecordCursor {
    return this.#cursor.moveTo(this.#rows.record(head));
  }

  placeOf(isBefore: (record: RecordCursor) => boolean): Place {
    return this.sorted.placeOf((row) => isBefore(this.recordOf(row)));
  }

  add(head: Row, record: RecordCursor): void {
    this.#wanted = record;
    this.sorted.add(head, this.#isBeforeWanted);
  }

  delete(record: RecordCursor): void {
    this.#wanted = record;
    this.sorted.delete(this.#isBeforeWanted);
  }
}

/** The head row of each key, and the indexes that follow from their records. */
export class Heads {
  /** What the live keys are charged. */
  bytes = 0;
  readonly table: KeyTable;
  readonly live: Index;
  /** The deleted keys that still have undo rows. */
  readonly dead: Index;
  readonly #leased: Index;
  readonly #expiring: Index;
  readonly #rows: Rows;
  readonly #old: RecordCursor;
  readonly #new: RecordCursor;

  constructor(rows: Rows, geometry: Geometry, hashSeed: number) {
    this.table = new KeyTable(rows, hashSeed);
    this.live = new Index(rows, geometry, inKeyOrder);
    this.dead = new Index(rows, geometry, inKeyOrder);
    this.#leased = new Index(rows, geometry, inLeaseOrder);
    this.#expiring = new Index(rows, geometry, inDeadlineOrder);
    this.#rows = rows;
    this.#old = rows.newCursor();
    this.#new = rows.newCursor();
  }

  get expiringCount(): number {
    return this.#expiring.sorted.size;
  }

  add(hash: number, address: Address): Row {
    const head = this.#rows.add(address, hash);
    const record = this.#new.moveTo(address);
    this.table.add(head);
    this.#indexOf(record).add(head, record);
    if (record.hasLease) this.#leased.add(head, record);
    if (record.expiresAtMs !== undefined) this.#expiring.add(head, record);
    this.bytes += chargeOf(record);
    return head;
  }

  /** Gives the record that the head had, or `NONE` if that was a tombstone, which it frees. */
  replace(head: Row, address: Address): Address {
    const old = this.#old.moveTo(this.#rows.record(head));
    const record = this.#new.moveTo(address);
    const hasMoved = old.isTombstone !== record.isTombstone;
    const keepsLease = old.hasLease && record.hasLease && old.compareLeases(record) === 0;
    if (hasMoved) this.#indexOf(old).delete(old);
    if (old.hasLease && !keepsLease) this.#leased.delete(old);
    if (old.expiresAtMs !== undefined) this.#expiring.delete(old);

    this.#rows.setRecord(head, address);
    if (hasMoved) this.#indexOf(record).add(head, record);
    if (record.hasLease && !keepsLease) this.#leased.add(head, record);
    if (record.expiresAtMs !== undefined) this.#expiring.add(head, record);
    this.bytes += chargeOf(record) - chargeOf(old);
    if (!old.isTombstone) return old.address;
    this.#rows.records.free(old.address);
    return NONE;
  }

  /** Forgets a key that is deleted and has no past. Any other row is left alone. */
  dropIfGone(row: Row): void {
    const rows = this.#rows;
    if (rows.newer(row) !== NONE || rows.older(row) !== NONE) return;
    const record = this.#old.moveTo(rows.record(row));
    if (!record.isTombstone) return;
    this.dead.delete(record);
    this.table.delete(row);
    rows.remove(row);
  }

  keysOnLease(lease: string, start: ByteString, limit: number): ByteString[] {
    const index = this.#leased;
    const keys: ByteString[] = [];
    const place = index.placeOf((each) => (each.compareLease(lease) || each.compareKey(start)) < 0);
    for (; place.next !== NONE && keys.length < limit; place.forward()) {
      const record = index.recordOf(place.next);
      if (record.compareLease(lease) !== 0) break;
      keys.push(record.key);
    }
    return keys;
  }

  due(nowMs: number, limit: number): SpaceKey[] {
    const index = this.#expiring;
    const isDue = (head: Row): boolean =>
      head !== NONE && (index.recordOf(head).expiresAtMs as number) <= nowMs;
    const keys: SpaceKey[] = [];
    if (!isDue(index.sorted.first)) return keys;
    const place = index.placeOf(() => false);
    for (; keys.length < limit && isDue(place.next); place.forward()) {
      const { space, key } = index.recordOf(place.next);
      keys.push({ space, key });
    }
    return keys;
  }

  #indexOf(record: RecordCursor): Index {
    return record.isTombstone ? this.dead : this.live;
  }
}

function chargeOf(record: RecordCursor): number {
  return record.isTombstone ? 0 : entryBytes(record.keyLength, record.valueLength);
}
