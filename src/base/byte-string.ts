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

export function fromBytes(bytes: Uint8Array): ByteString {
  return asBuffer(bytes).toString('latin1') as ByteString;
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

/** Encodes text as UTF-8. */
export function fromText(text: string): ByteString {
  return NON_ASCII.test(text) ? fromBytes(Buffer.from(text)) : (text as ByteString);
}

/** Decodes UTF-8. Bytes that are not valid UTF-8 become U+FFFD. */
export function toText(bytes: ByteString): string {
  return NON_ASCII.test(bytes) ? toBytes(bytes).toString() : bytes;
}

export function inByteOrder(a: ByteString, b: ByteString): number {
  return a < b ? -1 : a === b ? 0 : 1;
}
