import { type KeyValue, NO_LEASE } from '../kv/requests.ts';
import { type ByteString, toBytes, toText } from '../platform/byte-string.ts';

const utf8 = new TextDecoder('utf-8', { ignoreBOM: true });

/** A key and its value, as they stood when they were read. The bytes are the caller's own. */
export class Entry {
  /** The key as UTF-8 text. For a binary key, use `keyBytes`. */
  readonly key: string;
  readonly keyBytes: Uint8Array;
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

  /** @internal */
  constructor(stored: KeyValue) {
    this.key = toText(stored.key);
    this.keyBytes = plainBytes(stored.key);
    this.value = plainBytes(stored.value);
    this.revision = stored.revision;
    this.createRevision = stored.createRevision;
    this.version = stored.version;
    this.lease = stored.lease === NO_LEASE ? undefined : stored.lease;
    this.expiresAtMs = stored.expiresAtMs;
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

/** @internal */
export function plainBytes(bytes: ByteString): Uint8Array {
  const { buffer, byteOffset, length } = toBytes(bytes);
  return new Uint8Array(buffer, byteOffset, length);
}
