// The compression of HTTP/2's headers (RFC 7541): all of the reading, and the plainest writing.
import { malformed } from '../../protocol/protobuf/protobuf.ts';
import { decodeHuffman } from './huffman.ts';

/** One character for each byte. */
export type Field = readonly [name: string, value: string];

/** What the headers of one request may add up to, with `FIELD_OVERHEAD_BYTES` for each. */
export const MAX_HEADER_LIST_BYTES: number = 1024 * 1024;
export const FIELD_OVERHEAD_BYTES = 32;
/** The protocol's default, which we never change. */
const MAX_TABLE_BYTES = 4096;

const STATIC_TABLE: readonly Field[] = [
  ...[':authority', ':method=GET', ':method=POST', ':path=/', ':path=/index.html'],
  ...[':scheme=http', ':scheme=https'],
  ...[200, 204, 206, 304, 400, 404, 500].map((status) => `:status=${status}`),
  ...['accept-charset', 'accept-encoding=gzip, deflate'],
  ...`accept-language accept-ranges accept access-control-allow-origin age allow authorization
    cache-control content-disposition content-encoding content-language content-length
    content-location content-range content-type cookie date etag expect expires from host if-match
    if-modified-since if-none-match if-range if-unmodified-since last-modified link location
    max-forwards proxy-authenticate proxy-authorization range referer refresh retry-after server
    set-cookie strict-transport-security transfer-encoding user-agent vary via
    www-authenticate`.split(/\s+/),
].map((each) => {
  const [name = '', value = ''] = each.split('=');
  return [name, value];
});

const sizeOf = ([name, value]: Field): number => FIELD_OVERHEAD_BYTES + name.length + value.length;

/** Reads the header blocks of one connection, in their order. */
export class HeaderDecoder {
  /** The newest first. */
  readonly #table: Field[] = [];
  #tableBytes = 0;
  #maxTableBytes = MAX_TABLE_BYTES;
  #block: Buffer = Buffer.alloc(0);
  #at = 0;

  /** Fails with `MALFORMED_MESSAGE`, and is then of no further use. */
  decode(block: Buffer): Field[] {
    const fields: Field[] = [];
    let bytes = 0;
    for (this.#block = block, this.#at = 0; this.#at < block.length; ) {
      const field = this.#instruction(block[this.#at] as number);
      if (!field) continue;
      fields.push(field);
      bytes += sizeOf(field);
      if (bytes > MAX_HEADER_LIST_BYTES)
        throw malformed(`a request has over ${MAX_HEADER_LIST_BYTES} bytes of headers`);
    }
    this.#block = Buffer.alloc(0);
    return fields;
  }

  /** Its leading bits tell its kind: 1 an index, 01 a field to remember, 001 the table's size, 000 a field. */
  #instruction(first: number): Field | undefined {
    if (first >= 128) return this.#entry(this.#integer(7));
    if (first < 32) return this.#literal(4);
    const field = first >= 64 ? this.#literal(6) : undefined;
    if (field) {
      this.#table.unshift(field);
      this.#tableBytes += sizeOf(field);
    } else {
      this.#maxTableBytes = this.#integer(5);
      if (this.#maxTableBytes > MAX_TABLE_BYTES) throw malformed('the header table is too large');
    }
    while (this.#tableBytes > this.#maxTableBytes)
      this.#tableBytes -= sizeOf(this.#table.pop() as Field);
    return field;
  }

  #entry(index: number): Field {
    const field = STATIC_TABLE[index - 1] ?? this.#table[index - 1 - STATIC_TABLE.length];
    if (!field) throw malformed(`the header table has no entry ${index}`);
    return field;
  }

  #literal(indexBits: number): Field {
    const index = this.#integer(indexBits);
    return [index === 0 ? this.#string() : this.#entry(index)[0], this.#string()];
  }

  #string(): string {
    const isHuffman = (this.#block[this.#at] ?? 0) >= 128;
    const length = this.#integer(7);
    const bytes = this.#block.subarray(this.#at, this.#at + length);
    if (bytes.length < length) throw malformed('a header is cut short');
    this.#at += length;
    return isHuffman ? decodeHuffman(bytes) : bytes.toString('latin1');
  }

  #integer(prefixBits: number): number {
    const full = (1 << prefixBits) - 1;
    let integer = this.#byte() & full;
    if (integer < full) return integer;
    for (let shift = 0; shift <= 21; shift += 7) {
      const byte = this.#byte();
      integer += (byte & 127) << shift;
      if (byte < 128) return integer;
    }
    throw malformed('a number in a header is too large');
  }

  #byte(): number {
    const byte = this.#block[this.#at++];
    if (byte === undefined) throw malformed('a header is cut short');
    return byte;
  }
}

/** With no compression, so the reader's table stays empty. */
export function encodeHeaders(fields: readonly Field[]): Buffer {
  let block = '';
  for (const [name, value] of fields) block += `\0${withLength(name)}${withLength(value)}`;
  return Buffer.from(block, 'latin1');
}

function withLength(text: string): string {
  if (text.length < 127) return String.fromCharCode(text.length) + text;
  const codes = [127];
  let rest = text.length - 127;
  for (; rest > 127; rest >>= 7) codes.push((rest & 127) | 128);
  return String.fromCharCode(...codes, rest) + text;
}
