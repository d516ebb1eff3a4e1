import { isOutOfDescriptors } from '../../platform/files/error-codes.ts';
import { DescriptorWait } from '../directory/descriptor-wait.ts';
import type { StorageSetup } from '../storage-engine.ts';
import { type Database, loadPackage, type Write } from './database.ts';
import { checkRocksDbRuns } from './rocksdb-trial.ts';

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

export const ROCKSDB_LOCK_FILE = 'LOCK';

const READ_AHEAD_BYTES = 256 * 1024;

function until(begin: (done: Done) => void): Promise<void> {
  return new Promise((resolve, reject) => begin((error) => (error ? reject(error) : resolve())));
}

export async function openRocksDb(setup: StorageSetup): Promise<Database> {
  const { files, directory, lock, descriptorWait = new DescriptorWait(setup.platform) } = setup;
  await checkRocksDbRuns();
  const loaded = await loadPackage<{ default(path: string): RocksDb }>('rocksdb', '5');
  await files.makeDirectory(directory);
  // Even as it closes, RocksDB removes the tables that it does not know, which may be its successor's.
  const path = (await lock?.revocablePathTo(directory)) ?? directory;
  let failedOpens = 0;
  const open = (): Promise<RocksDb> =>
    descriptorWait.retry(async () => {
      await lock?.checkPath();
      const rocks = loaded.default(respelt(path, failedOpens));
      // Every table stays open, so that a read needs no descriptor.
      await until((done) => rocks.open({ createIfMissing: true, maxOpenFiles: -1 }, done)).catch(
        (error) => {
          failedOpens++;
          throw error;
        },
      );
      return rocks;
    });
  return new RocksDatabase(await open(), open, descriptorWait);
}

/**
 * The same folder, by another name for each `count`. If RocksDB has no descriptor for its lock file,
 * it takes that name for locked until the process ends.
 */
function respelt(path: string, count: number): string {
  if (count === 0) return path;
  return path + [...count.toString(2)].map((bit) => (bit === '1' ? '//.' : '/.')).join('');
}

/** Once RocksDB has lacked a descriptor it refuses all writes, so it is then closed and opened anew. */
class RocksDatabase implements Database {
  readonly #open: () => Promise<RocksDb>;
  readonly #descriptorWait: DescriptorWait;
  readonly #scans = new Set<Promise<void>>();
  #rocks: RocksDb;
  /** Stays if it has failed. */
  #reopening: Promise<void> | undefined;

  constructor(rocks: RocksDb, open: () => Promise<RocksDb>, descriptorWait: DescriptorWait) {
    this.#rocks = rocks;
    this.#open = open;
    this.#descriptorWait = descriptorWait;
  }

  async scan(...range: Parameters<Database['scan']>): Promise<void> {
    if (this.#reopening) await this.#reopening;
    const scanning = scan(this.#rocks, ...range);
    this.#scans.add(scanning);
    await scanning.finally(() => this.#scans.delete(scanning));
  }

  write(writes: readonly Write[]): Promise<void> {
    const operations = writes.map(([key, value]) => ({ type: value ? 'put' : 'del', key, value }));
    return this.#descriptorWait.retry(async () => {
      if (this.#reopening) await this.#reopening;
      try {
        await until((done) => this.#rocks.batch(operations, { sync: true }, done));
      } catch (error) {
        if (isOutOfDescriptors(error)) this.#reopening = this.#reopen();
        await this.#reopening;
        throw error;
      }
    });
  }

  async close(): Promise<void> {
    if (!this.#reopening) await until((done) => this.#rocks.close(done));
  }

  async #reopen(): Promise<void> {
    await Promise.allSettled(this.#scans);
    await until((done) => this.#rocks.close(done));
    this.#rocks = await this.#open();
    this.#reopening = undefined;
  }
}

async function scan(
  rocks: RocksDb,
  ...[gte, lt, visit]: Parameters<Database['scan']>
): Promise<void> {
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
}
