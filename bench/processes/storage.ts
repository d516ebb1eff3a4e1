// The process of bench/benchmarks/storage.ts, which measures one storage engine.
import { randomInt } from 'node:crypto';
import {
  type Entry,
  type LogStore,
  MemoryStorage,
  openStorage,
  type StorageEngine,
  type StorageOptions,
} from 'keelson/storage';
import { medianMs } from '../support/figures.ts';
import { valueFor } from '../support/load.ts';
import { serve } from '../support/tasks.ts';

const BATCH = 256;
const BLOCK = 10_000;
const ROUNDS = 5;
/** One call takes far less than it takes to read the clock. */
const LAST_INDEX_CALLS = 100_000;

export type Figures = Record<
  | 'entriesPerSec'
  | 'singleMs'
  | 'cachedMs'
  | 'reopenMs'
  | 'uncachedMs'
  | 'lastIndexUs'
  | 'purgeMs'
  | 'truncateMs'
  | 'resetMs',
  number
>;

async function append(log: LogStore, count: number): Promise<void> {
  const entries = Array.from({ length: count }, (_, offset): Entry => {
    const index = log.lastIndex() + 1 + offset;
    return { index, term: 1, kind: 'command', timeMs: 0, data: valueFor(index) };
  });
  log.append(entries);
  await log.flush();
}

async function read(log: LogStore, from: number, count: number): Promise<void> {
  const { length } = await log.range(from, from + count, Infinity);
  if (length !== count) throw new Error(`Read ${length} entries from ${from}, not ${count}`);
}

function askLastIndex(log: LogStore, expected: number): void {
  for (let call = 0; call < LAST_INDEX_CALLS; call++)
    if (log.lastIndex() !== expected) throw new Error(`The last index is not ${expected}`);
}

/** Without options, the engine is the one in memory. */
async function measure(
  directory: string,
  options: StorageOptions | undefined,
  count: number,
): Promise<Figures> {
  const memory = new MemoryStorage();
  const open = async (): Promise<StorageEngine> =>
    options ? openStorage(directory, options) : memory;
  let storage = await open();
  let log = storage.log(0);
  const singleMs = await medianMs(500, () => append(log, 1));
  const batches = Math.ceil(count / BATCH);
  const fillMs = await medianMs(1, async () => {
    for (let batch = 0; batch < batches; batch++) await append(log, BATCH);
  });
  const cachedMs = await medianMs(200, () => read(log, log.lastIndex() - BLOCK + 1, BLOCK));
  const lastIndex = log.lastIndex();
  await storage.close();
  const reopenMs = await medianMs(1, async () => {
    storage = await open();
    log = storage.log(0);
  });
  const uncachedMs = await medianMs(1000, () => read(log, randomInt(1, count), 1));
  const lastMs = await medianMs(ROUNDS, () => askLastIndex(log, lastIndex));
  const flushedMs = (rounds: number, change: () => void): Promise<number> =>
    medianMs(rounds, () => {
      change();
      return log.flush();
    });
  const purgeMs = await flushedMs(ROUNDS, () => log.purge(log.firstIndex() + BLOCK - 1));
  const truncateMs = await flushedMs(ROUNDS, () => log.truncate(log.lastIndex() - BLOCK + 1));
  const resetMs = await flushedMs(1, () => log.reset({ index: 2 * count, term: 2 }));
  await storage.close();
  return {
    entriesPerSec: (batches * BATCH * 1000) / fillMs,
    singleMs,
    cachedMs,
    reopenMs,
    uncachedMs,
    lastIndexUs: (1000 * lastMs) / LAST_INDEX_CALLS,
    purgeMs,
    truncateMs,
    resetMs,
  };
}

const tasks = { measure };

export type Tasks = typeof tasks;
serve(tasks);
