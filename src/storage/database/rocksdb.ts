import type { StorageSetup } from '../storage-engine.ts';
import { type Database, loadPackage } from './database.ts';

type Done = (error?: Error | null) => void;

// The parts of the package that are used. It has no types of its own.
interface RocksDb {
  open(options: object, done: Done): void;
  iterator(range: { gte: Buffer; lt: Buffer; highWaterMark: number }): {
    next(done: (error?: Error | null, key?: Buffer, value?: Buffer) => void): void;
    end(done: Done): void;
  };
  batch(operations: readonly object[], options: { sync: boolean }, done: Done): void;
  close(done: Done): void;
}

const READ_AHEAD_BYTES = 256 * 1024;

function until(begin: (done: Done) => void): Promise<void> {
  return new Promise((resolve, reject) => begin((error) => (error ? reject(error) : resolve())));
}

export async function openRocksDb({ files, directory }: StorageSetup): Promise<Database> {
  const loaded = await loadPackage<{ default(path: string): RocksDb }>('rocksdb', '5');
  await files.makeDirectory(directory);
  const rocks = loaded.default(directory);
  await until((done) => rocks.open({ createIfMissing: true }, done));
  return {
    async scan(gte, lt, visit): Promise<void> {
      // It takes its snapshot as it is made.
      const iterator = rocks.iterator({ gte, lt, highWaterMark: READ_AHEAD_BYTES });
      const step = (done: Done): void =>
        iterator.next((error, key, value) => {
          try {
            if (key && value && visit(key, value)) step(done);
            else done(error);
          } catch (thrown) {
            done(thrown as Error);
          }
        });
      await until(step).finally(() => until((done) => iterator.end(done)));
    },
    write(writes): Promise<void> {
      const operations = writes.map(([key, value]) => ({
        type: value ? 'put' : 'del',
        key,
        value,
      }));
      return until((done) => rocks.batch(operations, { sync: true }, done));
    },
    close: () => until((done) => rocks.close(done)),
  };
}
