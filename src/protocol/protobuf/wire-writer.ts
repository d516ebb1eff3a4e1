import { type ByteString, writeByteString } from '../../base/byte-string.ts';

const FIRST_BYTES = 64 * 1024;
const MAX_KEPT_BYTES = 4 * 1024 * 1024;

/** One buffer serves every writer in turn. */
let spare: Buffer | undefined;

/**
 * Writes protobuf's primitives straight into a buffer. The writer of protobufjs allocates an object
 * for each, and cannot take a `ByteString` without a copy.
 */
export class WireWriter {
  length = 0;
  #buffer: Buffer = spare ?? Buffer.allocUnsafeSlow(FIRST_BYTES);

  constructor() {
    spare = undefined;
  }

  /** A whole number from 0 to 2^53. */
  varint(number: number): void {
    const buffer = this.#room(10);
    let [at, rest] = [this.length, number];
    for (; rest > 0x7fffffff; rest = Math.floor(rest / 128)) buffer[at++] = (rest % 128) | 128;
    for (; rest > 127; rest >>>= 7) buffer[at++] = (rest & 127) | 128;
    buffer[at++] = rest;
    this.length = at;
  }

  /** A negative number goes as its two's complement. */
  varint64(number: bigint): void {
    const buffer = this.#room(10);
    let rest = BigInt.asUintN(64, number);
    for (; rest > 127n; rest >>= 7n) buffer[this.length++] = Number(rest & 127n) | 128;
    buffer[this.length++] = Number(rest);
  }

  double(number: number): void {
    this.length = this.#room(8).writeDoubleLE(number, this.length);
  }

  bytes(bytes: Uint8Array): void {
    this.varint(bytes.length);
    this.#room(bytes.length).set(bytes, this.length);
    this.length += bytes.length;
  }

  byteString(bytes: ByteString): void {
    const count = bytes.length;
    this.varint(count);
    writeByteString(this.#room(count), this.length, bytes);
    this.length += count;
  }

  text(text: string): void {
    const count = Buffer.byteLength(text);
    if (count === text.length) {
      this.byteString(text as ByteString);
      return;
    }
    this.varint(count);
    this.length += this.#room(count).write(text, this.length);
  }

  /** Begins a message inside another. `close` takes what it returns. */
  open(): number {
    this.#room(1);
    return ++this.length;
  }

  /** Puts the message's length before it, where one byte was left for that. */
  close(start: number): void {
    const count = this.length - start;
    const extra = count < 128 ? 0 : Math.floor((31 - Math.clz32(count)) / 7);
    const buffer = this.#room(extra);
    if (extra > 0) buffer.copyWithin(start + extra, start, this.length);
    let [at, rest] = [start - 1, count];
    for (; rest > 127; rest >>>= 7) buffer[at++] = (rest & 127) | 128;
    buffer[at] = rest;
    this.length += extra;
  }

  /** Gives a copy of what was written. The writer is of no use afterwards. */
  finish(): Buffer {
    const written = Buffer.allocUnsafe(this.length);
    this.#buffer.copy(written, 0, 0, this.length);
    if (this.#buffer.length <= MAX_KEPT_BYTES) spare = this.#buffer;
    return written;
  }

  #room(bytes: number): Buffer {
    if (this.length + bytes <= this.#buffer.length) return this.#buffer;
    const larger = Buffer.allocUnsafeSlow(
      Math.max(2 * this.#buffer.length, this.length + bytes + 1024),
    );
    this.#buffer.copy(larger, 0, 0, this.length);
    this.#buffer = larger;
    return larger;
  }
}
