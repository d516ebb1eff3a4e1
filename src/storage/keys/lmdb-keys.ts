import { type ByteString, readByteString, writeByteString } from '../../base/byte-string.ts';
import type { FileSystem } from '../../platform/files/file-system.ts';
import { loadLmdb, writeRows } from '../database/lmdb-package.ts';
import type { KeyDatabase, Row } from './key-database.ts';

const USER = 'Option keysOnDisk';

const KEY_ENCODER = {
  writeKey(key: ByteString, target: Buffer, start: number): number {
    writeByteString(target, start, key);
    return start + key.length;
  },
  readKey: (source: Buffer, start: number, end: number): string =>
    readByteString(source, start, end - start),
};

/** The package's own copy of each value in a range would get memory of its own, which costs more. */
const VALUE_ENCODER = {
  encode: (value: Buffer): Buffer => value,
  decode: (bytes: Uint8Array, size: number): Buffer => Buffer.from(viewOf(bytes, size)),
};

function viewOf({ buffer, byteOffset }: Uint8Array, size: number): Buffer {
  return Buffer.from(buffer, byteOffset, size);
}

/** Fails with the way to install the package, if it is missing. */
export async function checkLmdb(): Promise<void> {
  await loadLmdb(USER);
}

export async function openLmdbKeys(_: FileSystem, path: string): Promise<KeyDatabase> {
  const open = await loadLmdb(USER);
  const lmdb = open<string>({
    path,
    noSubdir: true,
    permissionsMode: 0o600,
    keyEncoder: KEY_ENCODER,
    encoder: VALUE_ENCODER,
    // In a store that is larger than memory, each read would push pages that are in use out of the cache.
    noReadAhead: true,
  });
  return {
    get(key): Buffer | undefined {
      const bytes = lmdb.getBinaryFast(key);
      return bytes && viewOf(bytes, lmdb.lastSize);
    },
    *scan(start, end, isReversed): Generator<Row> {
      const range = isReversed
        ? { start: end, end: start, reverse: true, exclusiveStart: true, inclusiveEnd: true }
        : { start, end };
      for (const { key, value } of lmdb.getRange(range)) yield [key, value];
    },
    async write(rows): Promise<void> {
      await writeRows(lmdb, rows);
      lmdb.resetReadTxn();
    },
    close: () => lmdb.close(),
  };
}
