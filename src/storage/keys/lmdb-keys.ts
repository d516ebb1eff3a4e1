import { type ByteString, readByteString, writeByteString } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import type { FileSystem } from '../../platform/files/file-system.ts';
import { type Lmdb, loadLmdb, writeRows } from '../database/lmdb-package.ts';
import { withFile } from '../whole-file.ts';
import type { KeyDatabase, Row } from './key-database.ts';
import { isShorterThanNoted, noteSize } from './size-note.ts';

const USER = 'A store with keysOnDisk';
/** More than LMDB needs, so it does not extend the file. */
const LOCK_FILE_BYTES = 16 * 1024;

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

/** LMDB would leave a hole, and write to it through a map. On a full disk that ends the process. */
async function writeLockFile(files: FileSystem, path: string): Promise<void> {
  await files.remove(path);
  await withFile(files.create(path), (file) => file.write(0, Buffer.alloc(LOCK_FILE_BYTES)));
}

/**
 * A sound file may end before its last page, since LMDB does not write pages that one transaction has both
 * taken and freed. Should it be cut after all, a page of zeros mostly gives an error, and a missing one never does.
 */
async function padToLastPage(files: FileSystem, path: string, lmdb: Lmdb<string>): Promise<void> {
  const { lastPageNumber, pageSize } = lmdb.getStats();
  const bytes = (lastPageNumber + 1) * pageSize;
  await withFile(files.open(path, 'write'), async (file) => {
    if ((await file.size()) < bytes) await file.truncate(bytes);
  });
}

export async function openLmdbKeys(files: FileSystem, path: string): Promise<KeyDatabase> {
  const open = await loadLmdb(USER);
  if (await isShorterThanNoted(files, path))
    throw new KeelsonError('DATA_CORRUPTION', `${path} is damaged: it has been cut short`);
  await writeLockFile(files, `${path}-lock`);
  const lmdb = open<string>({
    path,
    noSubdir: true,
    permissionsMode: 0o600,
    keyEncoder: KEY_ENCODER,
    encoder: VALUE_ENCODER,
    // In a store that is larger than memory, each read would push pages that are in use out of the cache.
    noReadAhead: true,
  });
  await padToLastPage(files, path, lmdb).catch(async (error) => {
    await lmdb.close();
    throw error;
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
      await noteSize(files, path);
    },
    close: () => lmdb.close(),
  };
}
