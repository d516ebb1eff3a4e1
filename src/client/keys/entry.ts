import { markAsUntransferable } from 'node:worker_threads';
import { type ByteString, toText, writeByteString } from '../../base/byte-string.ts';
import { type KeyValue, NO_LEASE } from '../../protocol/requests.ts';
import type { KeyInPlace } from '../../protocol/service.ts';
import { bytesAsJson, INSPECT, type Inspection, inspected, readable } from './printing.ts';

const utf8 = new TextDecoder('utf-8', { ignoreBOM: true });

/** A key and its value, as they stood when they were read. The bytes are the caller's own. */
export class Entry {
  /** The key as UTF-8 text. For a binary key, use `keyBytes`. */
  readonly key: string;
  /** The value as bytes. `text()` and `json()` decode it. */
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
  constructor(stored: KeyValue, value: Uint8Array = plainBytes(stored.value)) {
    this.key = toText(stored.key);
    this.#key = stored.key;
    this.value = value;
    this.revision = stored.revision;
    this.createRevision = stored.createRevision;
    this.version = stored.version;
    this.lease = stored.lease === NO_LEASE ? undefined : stored.lease;
    this.expiresAtMs = stored.expiresAtMs;
  }

  /** The key as bytes. */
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

  /** The key and the value as text, or where they are not UTF-8, as `keyBase64` and `valueBase64`. */
  toJSON(): Record<string, unknown> {
    const { key: _key, value, ...rest } = this;
    return { ...bytesAsJson('key', this.keyBytes), ...bytesAsJson('value', value), ...rest };
  }

  /** @internal */
  [INSPECT](...inspection: Inspection): string {
    const fields = { ...this, key: readable(this.keyBytes), value: readable(this.value) };
    return inspected('Entry', fields, inspection);
  }
}

/** Small arrays are cut from a block, as Buffers are. Memory of their own would cost more than a read. */
const BLOCK_BYTES = 32 * 1024;
let block = new ArrayBuffer(0);
let blockBytes = Buffer.from(block);
let usedBytes = 0;

/** @internal */
export function plainBytes(bytes: ByteString): Uint8Array {
  return filled(bytes.length, bytes, writeByteString);
}

/** @internal */
export function valueIn(stored: KeyInPlace): Uint8Array {
  return filled(stored.valueLength, stored, copyValue);
}

function copyValue(target: Buffer, start: number, stored: KeyInPlace): void {
  stored.copyValue(target, start);
}

function filled<Source>(
  length: number,
  source: Source,
  write: (target: Buffer, start: number, source: Source) => void,
): Uint8Array {
  if (length > BLOCK_BYTES / 8) {
    const own = Buffer.allocUnsafeSlow(length);
    write(own, 0, source);
    return new Uint8Array(own.buffer);
  }
  if (usedBytes + length > blockBytes.length) {
    block = new ArrayBuffer(BLOCK_BYTES);
    blockBytes = Buffer.from(block);
    usedBytes = 0;
    markAsUntransferable(block);
  }
  const start = usedBytes;
  write(blockBytes, start, source);
  usedBytes += (length + 7) & ~7;
  return new Uint8Array(block, start, length);
}
