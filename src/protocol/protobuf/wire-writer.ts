import { type ByteString, isAscii, writeByteString } from '../../base/byte-string.ts';

const FIRST_BYTES = 64 * 1024;
const MAX_KEPT_BYTES = 4 * 1024 * 1024;

/** From this size on, an array of bytes is not copied into the buffer. */
const ATTACHED_BYTES = 4096;

/** Bytes that belong before a place in the buffer. */
interface Attachment {
  at: number;
  readonly bytes: Uint8Array;
}

/** One buffer serves every writer in turn. */
let spare: Buffer | undefined;

/**
 * Writes protobuf's primitives straight into a buffer. The writer of protobufjs allocates an object
 * for each, and cannot take a `ByteString` without a copy.
 */
export class WireWriter {
  #end = 0;
  #attached: Attachment[] | undefined;
  #attachedBytes = 0;
  #buffer: Buffer = spare ?? Buffer.allocUnsafeSlow(FIRST_BYTES);

  constructor() {
    spare = undefined;
  }

  get length(): number {
    return this.#end + this.#attachedBytes;
  }

  /** A whole number from 0 to 2^53. */
  varint(number: number): void {
    const buffer = this.#room(10);
    let at = this.#end;
    let rest = number;
    for (; rest > 0x7fffffff; rest = Math.floor(rest / 128)) buffer[at++] = (rest % 128) | 128;
    for (; rest > 127; rest >>>= 7) buffer[at++] = (rest & 127) | 128;
    buffer[at++] = rest;
    this.#end = at;
  }

  /** A negative number goes as its two's complement. */
  varint64(number: bigint): void {
    const buffer = this.#room(10);
    let rest = BigInt.asUintN(64, number);
    for (; rest > 127n; rest >>= 7n) buffer[this.#end++] = Number(rest & 127n) | 128;
    buffer[this.#end++] = Number(rest);
  }

  double(number: number): void {
    this.#end = this.#room(8).writeDoubleLE(number, this.#end);
  }

  /** They must not change while the writer, or the pieces that it gave, are in use. */
  bytes(bytes: Uint8Array): void {
    this.varint(bytes.length);
    this.raw(bytes);
  }

  /** As `bytes`, for fields that are encoded already. */
  raw(bytes: Uint8Array): void {
    if (bytes.length >= ATTACHED_BYTES) {
      this.#attached ??= [];
      this.#attached.push({ at: this.#end, bytes });
      this.#attachedBytes += bytes.length;
      return;
    }
    this.#room(bytes.length).set(bytes, this.#end);
    this.#end += bytes.length;
  }

  byteString(bytes: ByteString): void {
    const count = bytes.length;
    this.varint(count);
    writeByteString(this.#room(count), this.#end, bytes);
    this.#end += count;
  }

  text(text: string): void {
    if (isAscii(text)) {
      this.byteString(text as ByteString);
      return;
    }
    const count = Buffer.byteLength(text);
    this.varint(count);
    this.#end += this.#room(count).write(text, this.#end);
  }

  /** Begins a message inside another. `close` takes what it returns. */
  open(): number {
    this.#room(1);
    return ++this.#end;
  }

  /** Puts the message's length before it, where one byte was left for that. */
  close(start: number): void {
    const inside = this.#attached?.slice(this.#attached.findLastIndex(({ at }) => at < start) + 1);
    let count = this.#end - start;
    if (inside) for (const { bytes } of inside) count += bytes.length;
    const extra = count < 128 ? 0 : Math.floor((31 - Math.clz32(count)) / 7);
    const buffer = this.#room(extra);
    if (extra > 0) buffer.copyWithin(start + extra, start, this.#end);
    let at = start - 1;
    let rest = count;
    for (; rest > 127; rest >>>= 7) buffer[at++] = (rest & 127) | 128;
    buffer[at] = rest;
    this.#end += extra;
    if (inside) for (const attachment of inside) attachment.at += extra;
  }

  /** Gives a copy of what was written. The writer is of no use afterwards. */
  finish(): Buffer {
    return this.#attached ? Buffer.concat(this.finishInPieces()) : this.#takeWritten();
  }

  /** As `finish`, but each large array of bytes is a piece of its own, and is not copied. */
  finishInPieces(): Uint8Array[] {
    const written = this.#takeWritten();
    const pieces: Uint8Array[] = [];
    let start = 0;
    for (const { at, bytes } of this.#attached ?? []) {
      if (at > start) pieces.push(written.subarray(start, at));
      pieces.push(bytes);
      start = at;
    }
    if (start < written.length) pieces.push(start === 0 ? written : written.subarray(start));
    return pieces;
  }

  #takeWritten(): Buffer {
    const written = Buffer.allocUnsafe(this.#end);
    this.#buffer.copy(written, 0, 0, this.#end);
    if (this.#buffer.length <= MAX_KEPT_BYTES) spare = this.#buffer;
    return written;
  }

  #room(bytes: number): Buffer {
    if (this.#end + bytes <= this.#buffer.length) return this.#buffer;
    const larger = Buffer.allocUnsafeSlow(
      Math.max(2 * this.#buffer.length, this.#end + bytes + 1024),
    );
    this.#buffer.copy(larger, 0, 0, this.#end);
    this.#buffer = larger;
    return larger;
  }
}
