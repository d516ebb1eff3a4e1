import { writeByteString } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import { NO_LEASE } from '../../protocol/requests.ts';
import type { KeyInPlace, KeySink } from '../../protocol/service.ts';
import type { Reservation } from '../../rpc/grpc/reply-room.ts';

const PIECE_BYTES = { first: 1024, most: 1024 * 1024 };
/** A key that is larger than this gets a piece of its own, so that little of any piece is wasted. */
const OWN_PIECE_BYTES = 128 * 1024;
/** The most that the tags, lengths and numbers of one key take. */
const OVERHEAD_BYTES = 64;

// The tags of `kvs` in a RangeResponse, and of the fields of a KeyValue.
const KVS = 0x12;
const [KEY, CREATE_REVISION, REVISION, VERSION, VALUE, LEASE] = [
  0x0a, 0x10, 0x18, 0x20, 0x2a, 0x30,
];

/** Writes the keys of one range as etcd's wire format has them, straight from the store into buffers off the heap. */
export class KeyPieces implements KeySink {
  /** The store has got as far as the keys. */
  hasBegun = false;
  readonly #reservation: Reservation;
  #full: Uint8Array[] = [];
  #piece: Buffer = Buffer.alloc(0);
  #end = 0;
  #reservedBytes = 0;

  constructor(reservation: Reservation) {
    this.#reservation = reservation;
  }

  get pieces(): Uint8Array[] {
    return this.#end === 0 ? this.#full : [...this.#full, this.#piece.subarray(0, this.#end)];
  }

  clear(): void {
    this.hasBegun = true;
    this.#reservation.shrink(this.#reservedBytes);
    [this.#full, this.#piece, this.#end, this.#reservedBytes] = [[], Buffer.alloc(0), 0, 0];
  }

  add(stored: KeyInPlace, withValue: boolean): void {
    const { key, createRevision, revision, version, lease } = stored;
    const valueBytes = withValue ? stored.valueLength : 0;
    const leaseBytes = lease === NO_LEASE ? undefined : bytesOfLease(lease);
    this.#makeRoom(OVERHEAD_BYTES + key.length + valueBytes);
    this.#field(
      KVS,
      sizeOfField(key.length) +
        key.length +
        sizeOfField(createRevision) +
        sizeOfField(revision) +
        sizeOfField(version) +
        (valueBytes > 0 ? sizeOfField(valueBytes) + valueBytes : 0) +
        (leaseBytes?.length ?? 0),
    );
    this.#field(KEY, key.length);
    writeByteString(this.#piece, this.#end, key);
    this.#end += key.length;
    this.#field(CREATE_REVISION, createRevision);
    this.#field(REVISION, revision);
    this.#field(VERSION, version);
    if (valueBytes > 0) {
      this.#field(VALUE, valueBytes);
      stored.copyValue(this.#piece, this.#end);
      this.#end += valueBytes;
    }
    if (leaseBytes) for (const byte of leaseBytes) this.#piece[this.#end++] = byte;
  }

  #field(tag: number, number: number): void {
    const piece = this.#piece;
    let rest = number;
    piece[this.#end++] = tag;
    for (; rest > 127; rest = Math.floor(rest / 128)) piece[this.#end++] = (rest % 128) | 128;
    piece[this.#end++] = rest;
  }

  #makeRoom(bytes: number): void {
    if (this.#end + bytes <= this.#piece.length) return;
    const usualBytes = Math.min(PIECE_BYTES.first + this.#reservedBytes, PIECE_BYTES.most);
    const pieceBytes = bytes > OWN_PIECE_BYTES ? bytes : Math.max(bytes, usualBytes);
    if (!this.#reservation.grow(pieceBytes))
      throw new KeelsonError('RATE_LIMITED', 'There is no room for the reply');
    if (this.#end > 0) this.#full.push(this.#piece.subarray(0, this.#end));
    this.#reservedBytes += pieceBytes;
    this.#piece = Buffer.allocUnsafe(pieceBytes);
    this.#end = 0;
  }
}

/** Of a tag and a number. */
function sizeOfField(number: number): number {
  let bytes = 2;
  for (let rest = number; rest > 127; rest = Math.floor(rest / 128)) bytes++;
  return bytes;
}

/** The whole field. An id takes all 64 bits. */
function bytesOfLease(lease: string): number[] {
  const bytes = [LEASE];
  let rest = BigInt.asUintN(64, BigInt(lease));
  for (; rest > 127n; rest >>= 7n) bytes.push(Number(rest & 127n) | 128);
  return [...bytes, Number(rest)];
}
