import type { StorageSetup } from '../storage-engine.ts';
import type { Database } from './database.ts';
import { loadLmdb, writeRows } from './lmdb-package.ts';

export const LMDB_FILES = ['data.mdb', 'lock.mdb'] as const;

export async function openLmdb({ files, directory }: StorageSetup): Promise<Database> {
  const open = await loadLmdb('Storage engine lmdb');
  await files.makeDirectory(directory);
  const lmdb = open<Buffer>({
    path: directory,
    noSubdir: false,
    encoding: 'binary',
    keyEncoding: 'binary',
  });
  return {
    async scan(start, end, visit): Promise<void> {
      for (const { key, value } of lmdb.getRange({ start, end })) if (!visit(key, value)) break;
    },
    write: (writes) => writeRows(lmdb, writes),
    close: () => lmdb.close(),
  };
}
