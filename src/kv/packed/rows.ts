/**
 * Rows link the versions of a key, from the newest back. Records move when their pages are compacted.
 * Rows never do, so they are what the indexes hold.
 *
 * A key's head row holds its present record or a tombstone, and stays the same through all its
 * writes. Each change adds an undo row behind the head, with the record that was replaced, if any.
 *
 * | offset | bytes | field |
 * | --- | --- | --- |
 * | 0 | 4 | its record |
 * | 4, 8 | 4, 4 | the older row and the newer one. A head has no newer one |
 * | 12 | 8 | a double: of a head, the hash of its key; of an undo row, the revision of its change |
 */
import type { Geometry } from './geometry.ts';
import { RecordCursor } from './records.ts';
import { type Address, NONE, Slabs } from './slabs.ts';

export type Row = Address;

const RECORD = 0;
const OLDER = 4;
const NEWER = 8;
const STAMP = 12;
const ROW_BYTES = 20;

export class Rows {
  readonly records: Slabs;
  readonly #slabs: Slabs;
  readonly #cursor: RecordCursor;

  constructor(geometry: Geometry) {
    this.records = new Slabs(geometry);
    this.#slabs = new Slabs(geometry);
    this.#cursor = this.newCursor();
  }

  /** Of the rows and the records. */
  get bytes(): number {
    return this.#slabs.bytes + this.records.bytes;
  }

  newCursor(): RecordCursor {
    return new RecordCursor(this.records);
  }

  /** A row that is linked to no other. */
  add(record: Address, stamp: number): Row {
    const row = this.#slabs.allocate(ROW_BYTES);
    const page = this.#slabs.pageOf(row);
    const at = page.offsetOf(row);
    page.view.setInt32(at + OLDER, NONE, true);
    page.view.setInt32(at + NEWER, NONE, true);
    page.view.setFloat64(at + STAMP, stamp, true);
    this.setRecord(row, record);
    return row;
  }

  record(row: Row): Address {
    return this.#get(row, RECORD);
  }

  older(row: Row): Row {
    return this.#get(row, OLDER);
  }

  newer(row: Row): Row {
    return this.#get(row, NEWER);
  }

  stamp(row: Row): number {
    const page = this.#slabs.pageOf(row);
    return page.view.getFloat64(page.offsetOf(row) + STAMP, true);
  }

  /** The caller sees to the record that the row had. */
  setRecord(row: Row, record: Address): void {
    this.#set(row, RECORD, record);
    if (record !== NONE) this.#cursor.moveTo(record).row = row;
  }

  /** Makes a row the newest undo row of a head. */
  link(row: Row, head: Row): void {
    this.#join(this.older(head), row);
    this.#join(row, head);
  }

  /** Takes a row out of its chain, and frees it with its record. */
  remove(row: Row): void {
    const record = this.record(row);
    const newer = this.newer(row);
    if (newer !== NONE) this.#join(this.older(row), newer);
    if (record !== NONE) this.records.free(record);
    this.#slabs.free(row);
  }

  /** As `KeyTable.prefetch`, for what `remove` will touch of some undo rows. It overwrites the array. */
  prefetch(undos: number[]): void {
    const records = undos.map((undo) => this.record(undo));
    for (let at = 0; at < undos.length; at++) undos[at] = this.older(this.newer(undos[at] as Row));
    for (let at = 0; at < undos.length; at++)
      if (records[at] !== NONE) undos[at] = this.#cursor.moveTo(records[at] as Address).row;
  }

  /** Empties one sparse page of records. */
  compact(): void {
    this.records.compact((record) => this.#set(this.#cursor.moveTo(record).row, RECORD, record));
  }

  #join(older: Row, newer: Row): void {
    this.#set(newer, OLDER, older);
    if (older !== NONE) this.#set(older, NEWER, newer);
  }

  #get(row: Row, field: number): Address {
    const page = this.#slabs.pageOf(row);
    return page.view.getInt32(page.offsetOf(row) + field, true);
  }

  #set(row: Row, field: number, address: Address): void {
    const page = this.#slabs.pageOf(row);
    page.view.setInt32(page.offsetOf(row) + field, address, true);
  }
}
