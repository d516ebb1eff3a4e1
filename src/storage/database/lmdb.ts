import type { StorageSetup } from '../storage-engine.ts';
import { type Database, loadPackage } from './database.ts';

// The parts of the package that are used, so that Keelson's own types do not need it installed.
interface Lmdb {
  getRange(range: { start: Buffer; end: Buffer }): Iterable<{ key: Buffer; value: Buffer }>;
  batch(fill: () => void): Promise<unknown>;
  put(key: Buffer, value: Buffer): unknown;
  remove(key: Buffer): unknown;
  close(): Promise<void>;
}

export const LMDB_FILES = ['data.mdb', 'lock.mdb'] as const;

export async function openLmdb({ files, directory }: StorageSetup): Promise<Database> {
  const { open } = await loadPackage<{ open(options: object): Lmdb }>('lmdb', '3');
  await files.makeDirectory(directory);
  const lmdb = open({
    path: directory,
    noSubdir: false,
    encoding: 'binary',
    keyEncoding: 'binary',
    // By default a commit is reported first and flushed afterwards.
    overlappingSync: false,
    // Its own batches have a promise that nobody can catch, so a failed commit would end the host.
    eventTurnBatching: false,
  });
  return {
    async scan(start, end, visit): Promise<void> {
      for (const { key, value } of lmdb.getRange({ start, end })) if (!visit(key, value)) break;
    },
    async write(writes): Promise<void> {
      try {
        await lmdb.batch(() => {
          for (const [key, value] of writes) {
            if (value) lmdb.put(key, value);
            else lmdb.remove(key);
          }
        });
      } catch (error) {
        // The reason comes as a second rejected promise.
        await (error as { commitError?: Promise<never> }).commitError;
        throw error;
      }
    },
    close: () => lmdb.close(),
  };
}
