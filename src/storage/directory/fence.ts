import { join } from 'node:path';
import type { FileSystem } from '../../platform/files/file-system.ts';
import { LMDB_FILES } from '../database/lmdb.ts';
import { ROCKSDB_LOCK_FILE } from '../database/rocksdb.ts';
import { KEYS_FILE } from '../keys/key-database.ts';
import { segmentPath, sequencesAmong } from '../wal/segment.ts';
import { STATE_COPIES } from '../wal/state-copies.ts';
import { UNFINISHED, withFile } from '../whole-file.ts';

const WRITTEN_IN_PLACE = /^(wal|lmdb|rocksdb|keys)(\.\d+)?$/;
const COPY_BYTES = 1024 * 1024;

/**
 * A process can be frozen between its check of the lock and its write, and that write lands when it
 * wakes. So each file that is written in place is replaced by a copy, and the write goes to the old one.
 * That also frees the locks that the databases hold on their own files.
 */
export async function fence(files: FileSystem, directory: string): Promise<void> {
  for (const name of await files.list(directory)) {
    if (!WRITTEN_IN_PLACE.test(name)) continue;
    const folder = join(directory, name);
    const names = await files.list(folder);
    const paths = [
      ...sequencesAmong(names)
        .slice(-1)
        .map((sequence) => segmentPath(folder, sequence)),
      ...[...STATE_COPIES, ...LMDB_FILES, ROCKSDB_LOCK_FILE]
        .filter((each) => names.includes(each))
        .map((each) => join(folder, each)),
      ...names.filter((each) => KEYS_FILE.test(each)).map((each) => join(folder, each)),
    ];
    for (const path of paths) await replaceByCopy(files, path);
    await files.flushDirectory(folder);
  }
}

async function replaceByCopy(files: FileSystem, path: string): Promise<void> {
  // A draft of that name may be open in the frozen process too.
  await files.remove(path + UNFINISHED);
  await withFile(files.open(path, 'read'), (source) =>
    withFile(files.create(path + UNFINISHED), async (copy) => {
      for (let offset = 0, size = await source.size(); offset < size; offset += COPY_BYTES)
        await copy.write(offset, await source.read(offset, COPY_BYTES));
      await copy.flush();
    }),
  );
  await files.rename(path + UNFINISHED, path);
}
