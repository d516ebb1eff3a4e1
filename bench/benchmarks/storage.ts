// Measures each storage engine on the disk that holds the temporary directory.

import { randomBytes, randomInt } from 'node:crypto';
import { Command } from 'commander';
import { wholeNumber } from '../../src/cli/input/flags.ts';
import { temporaryDirectory } from '../../src/platform/files/temporary-directory.ts';
import {
  type Entry,
  type LogStore,
  MemoryStorage,
  openStorage,
  type StorageEngine,
  type StorageOptions,
} from '../../src/storage/index.ts';
import { median } from '../support/figures.ts';

const DATA_BYTES = 256;
const BATCH = 256;
const BLOCK = 10_000;
const ROUNDS = 5;

/** What the default engine must meet. */
const TARGETS = {
  'entries/s, flushed in batches of 256': { above: 100_000 },
  'ms to append and flush one entry': {},
  'ms to read 10,000 cached entries': { below: 1 },
  'ms to reopen': {},
  'ms to read one uncached entry': { below: 1 },
  'µs for the last index': { below: 100 },
  'ms to purge 10,000 and flush': { below: 100 },
  'ms to truncate 10,000 and flush': { below: 100 },
  'ms to reset and flush': { below: 1000 },
} satisfies Record<string, { above?: number; below?: number }>;

type Figures = Record<keyof typeof TARGETS, number>;

const ENGINES: Record<string, StorageOptions | undefined> = {
  wal: {},
  'wal-memory-first': { unsafeMemoryFirst: {} },
  lmdb: { engine: 'lmdb' },
  rocksdb: { engine: 'rocksdb' },
  memory: undefined,
};

/** Random, so that an engine gains nothing by compressing it. */
const NOISE = randomBytes(8 * 1024 * 1024);

async function append(log: LogStore, count: number): Promise<void> {
  const entries = Array.from({ length: count }, (_, offset): Entry => {
    const index = log.lastIndex() + 1 + offset;
    const at = (index * DATA_BYTES) % NOISE.length;
    return {
      index,
      term: 1,
      kind: 'command',
      timeMs: 0,
      data: NOISE.subarray(at, at + DATA_BYTES),
    };
  });
  log.append(entries);
  await log.flush();
}

async function medianMs(rounds: number, work: () => unknown): Promise<number> {
  const times: number[] = [];
  for (let round = 0; round < rounds; round++) {
    const startMs = performance.now();
    await work();
    times.push(performance.now() - startMs);
  }
  return median(times);
}

async function read(log: LogStore, from: number, count: number): Promise<void> {
  const { length } = await log.range(from, from + count, Infinity);
  if (length !== count) throw new Error(`Read ${length} entries from ${from}, not ${count}`);
}

async function measure(open: () => Promise<StorageEngine>, count: number): Promise<Figures> {
  let storage = await open();
  let log = storage.log(0);
  const singleMs = await medianMs(500, () => append(log, 1));
  const batches = Math.ceil(count / BATCH);
  const fillMs = await medianMs(1, async () => {
    for (let batch = 0; batch < batches; batch++) await append(log, BATCH);
  });
  const cachedMs = await medianMs(200, () => read(log, log.lastIndex() - BLOCK + 1, BLOCK));
  await storage.close();
  const reopenMs = await medianMs(1, async () => {
    storage = await open();
    log = storage.log(0);
  });
  const oneMs = await medianMs(1000, () => read(log, randomInt(1, count), 1));
  const lastMs = await medianMs(1000, () => log.lastIndex());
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
    'entries/s, flushed in batches of 256': (batches * BATCH * 1000) / fillMs,
    'ms to append and flush one entry': singleMs,
    'ms to read 10,000 cached entries': cachedMs,
    'ms to reopen': reopenMs,
    'ms to read one uncached entry': oneMs,
    'µs for the last index': lastMs * 1000,
    'ms to purge 10,000 and flush': purgeMs,
    'ms to truncate 10,000 and flush': truncateMs,
    'ms to reset and flush': resetMs,
  };
}

const { engines, entries: count } = new Command('npm run bench -- storage')
  .option('--engines <names>', 'separated by commas', Object.keys(ENGINES).join())
  .option('--entries <count>', 'how many are appended to each', wholeNumber, 500_000)
  .parse()
  .opts<{ engines: string; entries: number }>();
const names = engines.split(',');
if (!names.every((name) => name in ENGINES) || !(count >= 2 * ROUNDS * BLOCK)) {
  throw new Error(`Give --engines among ${Object.keys(ENGINES)}, and at least 100000 --entries`);
}

const results = new Map<string, Figures>();
for (const name of names) {
  const directory = await temporaryDirectory();
  const [options, memory] = [ENGINES[name], new MemoryStorage()];
  const open = async (): Promise<StorageEngine> =>
    options ? openStorage(directory.path, options) : memory;
  results.set(name, await measure(open, count).finally(() => directory.close()));
}

const row = (cells: readonly string[]): void => console.log(`| ${cells.join(' | ')} |`);
const format = (value: number): string =>
  value.toLocaleString('en', { maximumSignificantDigits: 3 });
console.log(`${format(count)} entries of ${DATA_BYTES} bytes; repeated steps give their median\n`);
row(['', ...names, 'target for wal']);
row(Array(names.length + 2).fill('---'));
for (const figure of Object.keys(TARGETS) as (keyof Figures)[]) {
  const { above, below }: { above?: number; below?: number } = TARGETS[figure];
  const wal = results.get('wal')?.[figure];
  const isMissed = wal !== undefined && (wal <= (above ?? -1) || wal >= (below ?? Infinity));
  const target = above ? `over ${format(above)}` : below ? `under ${format(below)}` : '';
  const cells = [...results.values()].map((figures) => format(figures[figure]));
  row([figure, ...cells, isMissed ? `${target}: MISSED` : target]);
  if (isMissed) process.exitCode = 1;
}
