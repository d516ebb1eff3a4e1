import { markAsUntransferable } from 'node:worker_threads';
import { type ByteString, toBytes, toText, writeByteString } from '../../base/byte-string.ts';
import { type KeyValue, NO_LEASE } from '../../protocol/requests.ts';

const utf8 = new TextDecoder('utf-8', { ignoreBOM: true });

/** A key and its value, as they stood when they were read. The bytes are the caller's own. */
export class Entry {
  /** The key as UTF-8 text. For a binary key, use `keyBytes`. */
  readonly key: string;
  readonly value: Uint8Array;
  /** The store's revision when the key was last written. */
  readonly revision: number;
  /** The store's revision when the key was created. */
  readonly createRevision: number;
  /** How many times the key was written since it was created, counting from 1. */
  readonly version: number;
  /** The id of the lease or session that the key ends with. */
  readonly lease: string | undefined;
  /** For a key that was put with `ttlMs`: its deadline, in milliseconds since 1970. */
  readonly expiresAtMs: number | undefined;
  readonly #key: ByteString;
  #keyBytes: Uint8Array | undefined;

  /** @internal */
  constructor(stored: KeyValue) {
    this.key = toText(stored.key);
    this.#key = stored.key;
    this.value = plainBytes(stored.value);
    this.revision = stored.revision;
    this.createRevision = stored.createRevision;
    this.version = stored.version;
    this.lease = stored.lease === NO_LEASE ? undefined : stored.lease;
    this.expiresAtMs = stored.expiresAtMs;
  }

  get keyBytes(): Uint8Array {
    this.#keyBytes ??= plainBytes(this.#key);
    return this.#keyBytes;
  }

  /** The value as UTF-8 text. */
  text(): string {
    return utf8.decode(this.value);
  }

  /** The value parsed as JSON. Throws a `SyntaxError` if it is not JSON. */
  json<Value = unknown>(): Value {
    return JSON.parse(this.text()) as Value;
  }
}

/** Small arrays are cut from a block, as Buffers are. Memory of their own would cost more than a read. */
const BLOCK_BYTES = 32 * 1024;
let block = new ArrayBuffer(0);
let blockBytes = Buffer.from(block);
let usedBytes = 0;

/** @internal */
export function plainBytes(bytes: ByteString): Uint8Array {
  const { length } = bytes;
  if (length > BLOCK_BYTES / 8) {
    const { buffer, byteOffset } = toBytes(bytes);
    return new Uint8Array(buffer, byteOffset, length);
  }
  if (usedBytes + length > blockBytes.length) {
    block = new ArrayBuffer(BLOCK_BYTES);
    blockBytes = Buffer.from(block);
    usedBytes = 0;
    markAsUntransferable(block);
  }
  const start = usedBytes;
  writeByteString(blockBytes, start, bytes);
  usedBytes += (length + 7) & ~7;
  return new Uint8Array(block, start, length);
}
