// Measures each storage engine on the disk that holds the temporary directory.
import { Command } from 'commander';
import type { StorageOptions } from 'keelson/storage';
import { wholeNumber } from '../../src/cli/input/flags.ts';
import { table } from '../../src/cli/output/terminal.ts';
import type { Figures } from '../processes/storage.ts';
import { format, type Target, verdict } from '../support/figures.ts';
import { describeMachine } from '../support/machine.ts';
import { Testbed } from '../support/testbed.ts';

/** So many are purged and truncated. */
const MIN_ENTRIES = 100_000;

/** The targets are for the default engine. */
const ROWS: readonly (readonly [name: string, keyof Figures, Target?])[] = [
  ['entries/s, flushed in batches of 256', 'entriesPerSec', ['>', 100_000]],
  ['ms to append and flush one entry', 'singleMs'],
  ['ms to read 10,000 cached entries', 'cachedMs', ['<', 1]],
  ['ms to reopen', 'reopenMs'],
  ['ms to read one uncached entry', 'uncachedMs', ['<', 1]],
  ['µs for the last index', 'lastIndexUs', ['<', 100]],
  ['ms to purge 10,000 and flush', 'purgeMs', ['<', 100]],
  ['ms to truncate 10,000 and flush', 'truncateMs', ['<', 100]],
  ['ms to reset and flush', 'resetMs', ['<', 1000]],
];

const ENGINES: Record<string, StorageOptions | undefined> = {
  wal: {},
  'wal-memory-first': { unsafeMemoryFirst: {} },
  lmdb: { engine: 'lmdb' },
  rocksdb: { engine: 'rocksdb' },
  memory: undefined,
};

const { engines, entries: count } = new Command('npm run bench -- storage')
  .option('--engines <names>', 'separated by commas', Object.keys(ENGINES).join())
  .option('--entries <count>', 'how many are appended to each', wholeNumber, 500_000)
  .parse()
  .opts<{ engines: string; entries: number }>();
const names = engines.split(',');
if (!names.every((name) => name in ENGINES) || count < MIN_ENTRIES) {
  throw new Error(
    `Give --engines among ${Object.keys(ENGINES)}, and at least ${MIN_ENTRIES} --entries`,
  );
}

console.log(await describeMachine());
console.log(`${format(count)} entries of 256 bytes; repeated steps give their median\n`);
const results = new Map<string, Figures>();
for (const name of names) {
  await Testbed.run(async (testbed) => {
    const directory = await testbed.directory();
    results.set(
      name,
      await testbed.worker('storage').ask('measure', directory, ENGINES[name], count),
    );
  });
}
const rows = ROWS.map(([name, figure, target]) => [
  name,
  ...[...results.values()].map((figures) => format(figures[figure])),
  verdict(results.get('wal')?.[figure], target),
]);
console.log(table(['FIGURE', ...results.keys(), 'TARGET FOR WAL'], rows));
