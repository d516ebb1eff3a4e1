// Reads of one node with its keys on disk, in a control group whose memory cannot hold them.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { wholeNumber } from '../../src/cli/input/flags.ts';
import { type Cell, table } from '../../src/cli/output/terminal.ts';
import { format, median, noteErrors } from '../support/figures.ts';
import type { Load } from '../support/load.ts';
import { bytesIn, describeMachine } from '../support/machine.ts';
import { Testbed } from '../support/testbed.ts';
import { type Timing, timedCommand, timesOf } from '../support/timing.ts';

const CACHED_KEYS = 2000;
const SINGLE_READS = 2000;
/** In version 2 of control groups, and in version 1. */
const LIMIT_FILES = ['memory.max', 'memory.limit_in_bytes'];

const { cgroup, keys, ...timing } = timedCommand('larger-than-memory', { warmup: 2, seconds: 4 })
  .requiredOption('--cgroup <dir>', 'a memory control group that you have made and limited')
  .option('--keys <count>', 'the size of the store', wholeNumber, 500_000)
  .parse()
  .opts<Timing & { cgroup: string; keys: number }>();
const processList = join(cgroup, 'cgroup.procs');
if (!existsSync(processList))
  throw new Error(`${cgroup} is no control group: it has no cgroup.procs`);

const size = { keys, valueBytes: 3000 };
const CASES: Record<string, Pick<Load, 'keys' | 'callers'>> = {
  'of 2,000 keys, which stay cached; 16 callers': {
    keys: Math.min(keys, CACHED_KEYS),
    callers: 16,
  },
  'of any key; one caller': { keys, callers: 1 },
  'of any key; 256 callers': { keys, callers: 256 },
};

function describeLimit(): string {
  const path = LIMIT_FILES.map((name) => join(cgroup, name)).find(existsSync);
  const bytes = Number(path && readFileSync(path, 'utf8'));
  // Without a limit, version 2 says "max", and version 1 gives a number near 2 ** 63.
  return Number.isSafeInteger(bytes) ? `a limit of ${bytes / 2 ** 20} MiB` : 'NO LIMIT of memory';
}

console.log(await describeMachine());
console.log(`The control group ${cgroup} has ${describeLimit()}`);
await Testbed.run(async (testbed) => {
  const dataDir = await testbed.directory();
  const node = testbed.worker('engine');
  // At once, since a group is not charged for the memory that a process had before it joined.
  writeFileSync(processList, String(node.process.pid));
  await node.ask('start', { dataDir, keysOnDisk: true });
  await node.ask('fill', size);
  const gigabytes = format(bytesIn(dataDir) / 1e9);
  console.log(
    `${keys.toLocaleString('en')} values of 3,000 bytes, in a directory of ${gigabytes} GB\n`,
  );

  const rows: Cell[][] = [];
  for (const [name, shape] of Object.entries(CASES)) {
    const load: Load = {
      ...size,
      ...timesOf(timing),
      ...shape,
      operation: 'linearizable',
      fills: false,
    };
    const { opsPerSec, errors } = await node.ask('loadAndWatchLoop', load);
    const turns = await node.ask('turnsMs');
    rows.push([name, opsPerSec, turns.median.toFixed(1), turns.longest.toFixed(1), errors]);
    noteErrors(errors);
  }
  console.log(
    table(['LINEARIZABLE GETS', 'A SECOND', 'MEDIAN TURN, MS', 'LONGEST', 'ERRORS'], rows),
  );

  const coldMs = await node.ask('coldReadsMs', size, SINGLE_READS);
  const cost = coldMs.length > 0 ? `, and one took ${format(median(coldMs))} ms (median)` : '';
  console.log(`\nOf ${SINGLE_READS} single reads, ${coldMs.length} waited for the disk${cost}`);
});
