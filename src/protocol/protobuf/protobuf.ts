// What the code in generated/ is built on.

import protobuf, { type Long, type Reader } from 'protobufjs/minimal.js';
import {
  type ByteString,
  readByteString as byteStringAt,
  NO_BYTES,
  textAt,
} from '../../base/byte-string.ts';
import { asBuffer } from '../../base/bytes.ts';
import { KeelsonError, messageOf } from '../../base/errors.ts';
import { WireWriter } from './wire-writer.ts';

export { type ByteString, NO_BYTES };
export const NO_RAW_BYTES: Uint8Array = new Uint8Array();

/** Deeper than any message of ours, and far short of the stack. */
const MAX_DEPTH = 100;

/** A message in which any field may be left out, as on the wire. */
export type Sparse<Message> = Message extends string | number | boolean | Uint8Array | undefined
  ? Message
  : Message extends readonly (infer Item)[]
    ? readonly Sparse<Item>[]
    : { readonly [Field in keyof Message]?: Sparse<Message[Field]> | undefined } & Pick<
        Message,
        'type' & keyof Message
      >;

export interface Codec<Message> {
  write(message: Sparse<Message>, writer: WireWriter): void;
  /** With `type`, the message is read as that variant of a union. */
  read(reader: Reader, end: number, depth: number, type?: string): Message;
}

export function encode<Message>(codec: Codec<Message>, message: Sparse<Message>): Uint8Array {
  const writer = new WireWriter();
  codec.write(message, writer);
  return writer.finish();
}

/** Fails with `MALFORMED_MESSAGE`, or `UNSUPPORTED_VERSION` for a kind that it does not know. */
export function decode<Message>(codec: Codec<Message>, bytes: Uint8Array): Message {
  try {
    return codec.read(new protobuf.BufferReader(asBuffer(bytes)), bytes.length, 0);
  } catch (cause) {
    throw cause instanceof KeelsonError ? cause : malformed(messageOf(cause));
  }
}

export function malformed(problem: string): KeelsonError {
  return new KeelsonError('MALFORMED_MESSAGE', `Malformed message: ${problem}`);
}

/** Reads a length, and gives the position at which that many bytes end. */
export function readEnd(reader: Reader, outerEnd: number, depth: number): number {
  const end = reader.uint32() + reader.pos;
  if (end > outerEnd) throw malformed('a field runs past the end');
  if (depth > MAX_DEPTH) throw malformed(`it is nested more than ${MAX_DEPTH} deep`);
  return end;
}

export function checkEnd(reader: Reader, end: number): void {
  if (reader.pos !== end) throw malformed('a field runs past the end');
}

/** Passes over a field of a later release. */
export function skip(reader: Reader, tag: number): void {
  const wireType = tag & 7;
  if (tag < 8 || wireType === 3) throw malformed(`${tag} is not the tag of a field`);
  reader.skipType(wireType);
}

export function noVariant(union: string): never {
  const problem = `A ${union} is empty, or of a kind that this release does not know`;
  throw new KeelsonError('UNSUPPORTED_VERSION', problem);
}

export function readEnum<Name extends string>(reader: Reader, names: readonly Name[]): Name {
  const number = reader.int32();
  const name = names[number];
  if (name === undefined) throw malformed(`${number} is none of ${names.join(', ')}`);
  return name;
}

/** Passes over a length and that many bytes, and gives where they begin. */
function passBytes(reader: Reader): number {
  const end = readEnd(reader, reader.len, 0);
  const start = reader.pos;
  reader.pos = end;
  return start;
}

export function readText(reader: Reader): string {
  return textAt(reader.buf as Buffer, passBytes(reader), reader.pos);
}

export const writeText = (writer: WireWriter, text: string): void => writer.text(text);

export function readByteString(reader: Reader): ByteString {
  const start = passBytes(reader);
  return byteStringAt(reader.buf as Buffer, start, reader.pos - start);
}

export function writeByteString(writer: WireWriter, bytes: ByteString): void {
  writer.byteString(bytes);
}

/** A `uint64`. One that a number cannot hold exactly is refused. */
export function readCount(reader: Reader): number {
  let count = 0;
  for (let weight = 1; weight <= 2 ** 63 && reader.pos < reader.len; weight *= 128) {
    const byte = reader.buf[reader.pos++] as number;
    count += (byte & 127) * weight;
    if (byte > 127) continue;
    if (count > Number.MAX_SAFE_INTEGER) throw malformed('a count is larger than 2^53 - 1');
    return count;
  }
  throw malformed('a number has no end');
}

export function writeCount(writer: WireWriter, count: number): void {
  writer.varint(count < 2 ** 32 ? count >>> 0 : Math.min(count, 2 ** 63));
}

/** protobufjs takes a number that is cut short after four bytes for whole. */
function readLong(reader: Reader): Long {
  const long = reader.int64();
  if ((reader.buf[reader.pos - 1] as number) > 127) throw malformed('a number has no end');
  return long;
}

/** An `int64` that is a quantity. One past the safe integers is read as the nearest of them. */
export function readInteger(reader: Reader): number {
  const { low, high } = readLong(reader);
  const limit = Number.MAX_SAFE_INTEGER;
  return high === 0 ? low >>> 0 : Math.max(-limit, Math.min(limit, high * 2 ** 32 + (low >>> 0)));
}

export function writeInteger(writer: WireWriter, integer: number): void {
  if (integer >= 0) writeCount(writer, integer);
  else writer.varint64(BigInt(Math.trunc(integer)));
}

// A 64-bit field marked `jstype = JS_STRING` is an id. As a decimal string it stays exact.
const bitsOf = ({ low, high }: Long): bigint => (BigInt(high) << 32n) | BigInt(low >>> 0);
export const readId = (reader: Reader): string => String(bitsOf(readLong(reader)));
export const writeId = (writer: WireWriter, id: string): void => writer.varint64(BigInt(id));
export const writeUnsignedId = writeId;

export function readUnsignedId(reader: Reader): string {
  return String(BigInt.asUintN(64, bitsOf(readLong(reader))));
}
