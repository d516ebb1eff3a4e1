import { asBuffer } from './bytes.ts';

/**
 * Bytes, held as a string of one character per byte. It compares in byte order, cannot be changed
 * by whoever it is handed to, and takes far less memory than a Buffer.
 */
export type ByteString = string & { readonly byteString: unique symbol };

export const NO_BYTES = '' as ByteString;

/** Below this, a loop costs less than a call into the runtime. */
const SHORT_BYTES = 32;
const NON_ASCII = /[\u0080-\uffff]/;

/** For each length up to that of most keys, an array to hand to `String.fromCharCode`. */
const CODES = Array.from({ length: 17 }, (_, length) => Array.from({ length }, () => 0));

const REMEMBERED_TEXT_BYTES = 128;
/** Always ASCII, so that its characters are its bytes. */
let lastText = '';

export function fromBytes(bytes: Uint8Array): ByteString {
  return readByteString(asBuffer(bytes), 0, bytes.length);
}

export function readByteString(buffer: Buffer, start: number, count: number): ByteString {
  if (count >= CODES.length) return buffer.toString('latin1', start, start + count) as ByteString;
  const codes = CODES[count] as number[];
  for (let at = 0; at < count; at++) codes[at] = buffer[start + at] as number;
  return String.fromCharCode.apply(null, codes) as ByteString;
}

export function toBytes(bytes: ByteString): Buffer {
  return Buffer.from(bytes, 'latin1');
}

/** The buffer must have room. */
export function writeByteString(buffer: Buffer, start: number, bytes: ByteString): void {
  const count = bytes.length;
  if (count > SHORT_BYTES) buffer.write(bytes, start, count, 'latin1');
  else for (let at = 0; at < count; at++) buffer[start + at] = bytes.charCodeAt(at);
}

/** Decodes UTF-8. Each call of a batch names its client, whose id is then decoded and hashed only once. */
export function textAt(buffer: Buffer, start: number, end: number): string {
  if (lastText.length === end - start) {
    // It takes as long wherever they differ, since the last text may be someone else's token.
    let difference = 0;
    for (let at = 0; at < lastText.length; at++)
      difference |= (buffer[start + at] as number) ^ lastText.charCodeAt(at);
    if (difference === 0) return lastText;
  }
  const text = buffer.toString('utf8', start, end);
  if (text.length <= REMEMBERED_TEXT_BYTES && isAscii(text)) lastText = text;
  return text;
}

/** Encodes text as UTF-8. */
export function fromText(text: string): ByteString {
  return isAscii(text) ? (text as ByteString) : fromBytes(Buffer.from(text));
}

/** Decodes UTF-8. Bytes that are not valid UTF-8 become U+FFFD. */
export function toText(bytes: ByteString): string {
  return isAscii(bytes) ? bytes : toBytes(bytes).toString();
}

export function inByteOrder(a: ByteString, b: ByteString): number {
  return a < b ? -1 : a === b ? 0 : 1;
}

export function isAscii(text: string): boolean {
  if (text.length > SHORT_BYTES) return !NON_ASCII.test(text);
  for (let at = 0; at < text.length; at++) if (text.charCodeAt(at) > 0x7f) return false;
  return true;
}
