/**
 * A record is one version of a key. Only its row changes once it is written. Numbers are little-endian.
 *
 * | offset | bytes | field |
 * | --- | --- | --- |
 * | 0 | 4 | the row that owns it |
 * | 4 | 4 | namespace |
 * | 8, 12 | 4, 4 | lengths of the key and of the value |
 * | 16, 20, 24 | 4, 4, 4 | the low halves of its counts: revision, create revision, version |
 * | 28 | 1 | length of the lease's id, or 0 for none. The top two bits say which of the last two fields it has |
 * | 29 | | the key, the value, the lease's id in decimal, the high halves of the counts, the deadline as a double |
 *
 * A tombstone stands for a key that is deleted. It has version 0, and nothing after the key.
 */
import { type ByteString, readByteString, writeByteString } from '../../base/byte-string.ts';
import { type KeyValue, NO_LEASE } from '../../protocol/requests.ts';
import type { StoredKey } from '../state/keys.ts';
import type { Space } from '../state/spaces.ts';
import { type Address, NONE, type Slabs } from './slabs.ts';

const ROW = 0;
const SPACE = 4;
const KEY_LENGTH = 8;
const VALUE_LENGTH = 12;
const REVISION = 16;
const CREATE_REVISION = 20;
const VERSION = 24;
const EXTRAS = 28;
const KEY = 29;

const LEASE_LENGTH_BITS = 0x3f;
const HAS_HIGH_HALVES = 0x40;
const HAS_DEADLINE = 0x80;
const HIGH_HALVES_BYTES = 12;
const HALF = 2 ** 32;
const DEADLINE_BYTES = 8;

const NOWHERE = Buffer.alloc(0);
const NO_VIEW = new DataView(new ArrayBuffer(0));

/** Its row is set when a row takes it. */
export function writeRecord(slabs: Slabs, space: Space, entry: KeyValue): Address {
  const { key, value, revision, createRevision, version, lease, expiresAtMs } = entry;
  const leaseLength = lease === NO_LEASE ? 0 : lease.length;
  const isWide = revision >= HALF || createRevision >= HALF || version >= HALF;
  const halvesAt = KEY + key.length + value.length + leaseLength;
  const deadlineAt = halvesAt + (isWide ? HIGH_HALVES_BYTES : 0);
  const address = slabs.allocate(deadlineAt + (expiresAtMs === undefined ? 0 : DEADLINE_BYTES));
  const page = slabs.pageOf(address);
  const { bytes, view } = page;
  const at = page.offsetOf(address);
  view.setUint32(at + SPACE, space, true);
  view.setUint32(at + KEY_LENGTH, key.length, true);
  view.setUint32(at + VALUE_LENGTH, value.length, true);
  view.setUint32(at + REVISION, revision, true);
  view.setUint32(at + CREATE_REVISION, createRevision, true);
  view.setUint32(at + VERSION, version, true);
  bytes[at + EXTRAS] =
    leaseLength | (isWide ? HAS_HIGH_HALVES : 0) | (expiresAtMs === undefined ? 0 : HAS_DEADLINE);
  writeByteString(bytes, at + KEY, key);
  writeByteString(bytes, at + KEY + key.length, value);
  if (leaseLength > 0) writeByteString(bytes, at + halvesAt - leaseLength, lease as ByteString);
  if (isWide) {
    for (const [nth, count] of [revision, createRevision, version].entries())
      view.setUint32(at + halvesAt + 4 * nth, count / HALF, true);
  }
  if (expiresAtMs !== undefined) view.setFloat64(at + deadlineAt, expiresAtMs, true);
  return address;
}

/** Reads the record that it was last moved to. */
export class RecordCursor implements StoredKey {
  address: Address = NONE;
  readonly #slabs: Slabs;
  #bytes: Buffer = NOWHERE;
  #view: DataView = NO_VIEW;
  #at = 0;
  #key: ByteString | undefined;

  constructor(slabs: Slabs) {
    this.#slabs = slabs;
  }

  /** A caller that knows the key spares a copy of it. */
  moveTo(address: Address, key?: ByteString): this {
    const page = this.#slabs.pageOf(address);
    this.address = address;
    this.#bytes = page.bytes;
    this.#view = page.view;
    this.#at = page.offsetOf(address);
    this.#key = key;
    return this;
  }

  get row(): Address {
    return this.#view.getInt32(this.#at + ROW, true);
  }

  set row(row: Address) {
    this.#view.setInt32(this.#at + ROW, row, true);
  }

  get space(): Space {
    return this.#view.getUint32(this.#at + SPACE, true);
  }

  get keyLength(): number {
    return this.#view.getUint32(this.#at + KEY_LENGTH, true);
  }

  get valueLength(): number {
    return this.#view.getUint32(this.#at + VALUE_LENGTH, true);
  }

  get revision(): number {
    return this.#count(REVISION);
  }

  get createRevision(): number {
    return this.#count(CREATE_REVISION);
  }

  get version(): number {
    return this.#count(VERSION);
  }

  get isTombstone(): boolean {
    return this.#count(VERSION) === 0;
  }

  get key(): ByteString {
    this.#key ??= this.#text(this.#at + KEY, this.keyLength);
    return this.#key;
  }

  get value(): ByteString {
    return this.#text(this.#at + KEY + this.keyLength, this.valueLength);
  }

  get hasLease(): boolean {
    return this.#extras(LEASE_LENGTH_BITS) > 0;
  }

  get lease(): string {
    return this.hasLease ? this.#text(this.#leaseAt, this.#leaseLength) : NO_LEASE;
  }

  get expiresAtMs(): number | undefined {
    if (this.#extras(HAS_DEADLINE) === 0) return undefined;
    const skipped = this.#extras(HAS_HIGH_HALVES) === 0 ? 0 : HIGH_HALVES_BYTES;
    return this.#view.getFloat64(this.#leaseAt + this.#leaseLength + skipped, true);
  }

  valuePrefix(maxLength: number): ByteString {
    return this.#text(this.#at + KEY + this.keyLength, Math.min(maxLength, this.valueLength));
  }

  copyValue(target: Buffer, start: number): void {
    const from = this.#at + KEY + this.keyLength;
    // A page has a buffer of its own, and a view of that is quicker to make than one of the page.
    target.set(new Uint8Array(this.#view.buffer, from, this.valueLength), start);
  }

  copy(): KeyValue {
    const { key, value, revision, createRevision, version, lease, expiresAtMs } = this;
    return { key, value, revision, createRevision, version, lease, expiresAtMs };
  }

  // Each comparison is below 0 if this record comes first, and 0 for a tie.

  compareKey(key: ByteString): number {
    return compareToText(this.#bytes, this.#at + KEY, this.keyLength, key);
  }

  compareKeys(other: RecordCursor): number {
    const from = this.#at + KEY;
    const otherFrom = other.#at + KEY;
    return compareBytes(
      this.#bytes,
      from,
      this.keyLength,
      other.#bytes,
      otherFrom,
      other.keyLength,
    );
  }

  compareLease(lease: string): number {
    return compareToText(this.#bytes, this.#leaseAt, this.#leaseLength, lease);
  }

  compareLeases(other: RecordCursor): number {
    const length = this.#leaseLength;
    const otherLength = other.#leaseLength;
    return compareBytes(
      this.#bytes,
      this.#leaseAt,
      length,
      other.#bytes,
      other.#leaseAt,
      otherLength,
    );
  }

  get #leaseLength(): number {
    return this.#extras(LEASE_LENGTH_BITS);
  }

  get #leaseAt(): number {
    return this.#at + KEY + this.keyLength + this.valueLength;
  }

  #extras(bits: number): number {
    return (this.#bytes[this.#at + EXTRAS] as number) & bits;
  }

  #count(field: number): number {
    const low = this.#view.getUint32(this.#at + field, true);
    if (this.#extras(HAS_HIGH_HALVES) === 0) return low;
    const highAt = this.#leaseAt + this.#leaseLength + field - REVISION;
    return low + HALF * this.#view.getUint32(highAt, true);
  }

  #text(from: number, length: number): ByteString {
    return readByteString(this.#bytes, from, length);
  }
}

function compareToText(bytes: Buffer, from: number, length: number, text: string): number {
  const shared = Math.min(length, text.length);
  for (let at = 0; at < shared; at++) {
    const difference = (bytes[from + at] as number) - text.charCodeAt(at);
    if (difference !== 0) return difference;
  }
  return length - text.length;
}

function compareBytes(
  bytes: Buffer,
  from: number,
  length: number,
  other: Buffer,
  otherFrom: number,
  otherLength: number,
): number {
  const shared = Math.min(length, otherLength);
  for (let at = 0; at < shared; at++) {
    const difference = (bytes[from + at] as number) - (other[otherFrom + at] as number);
    if (difference !== 0) return difference;
  }
  return length - otherLength;
}
