// Runs Keelson and etcd in turn under the same load, and prints Keelson's rate as a ratio to etcd's.
import { availableParallelism, cpus } from 'node:os';
import { Command } from 'commander';
import { wholeNumber } from '../src/cli/flags.ts';
import { type Cell, table } from '../src/cli/terminal.ts';
import { describeEtcd, measureEtcd } from './etcd.ts';
import { measureEmbedded, measureRemote, measureStartMs } from './keelson.ts';
import type { Load, Measurement } from './load.ts';

const STORES = {
  etcd: measureEtcd,
  'Keelson, remote client': measureRemote,
  'Keelson, embedded (no client hop)': measureEmbedded,
};

const WORK: Record<string, Pick<Load, 'operation' | 'callers'>> = {
  put: { operation: 'put', callers: 256 },
  'linearizable get': { operation: 'get', callers: 256 },
  'put, one caller': { operation: 'put', callers: 1 },
};

const { rounds, seconds, only } = new Command('npm run bench --')
  .option('--rounds <count>', 'the median of this many is reported', wholeNumber, 3)
  .option('--seconds <count>', 'how long each round is measured', wholeNumber, 5)
  .option('--only <work>', `one of: ${Object.keys(WORK).join('; ')}`)
  .parse()
  .opts<{ rounds: number; seconds: number; only?: string }>();

function median<Item>(items: readonly Item[], size: (item: Item) => number): Item {
  return items.toSorted((a, b) => size(a) - size(b))[Math.floor(items.length / 2)] as Item;
}

async function compare(work: string, load: Load): Promise<Cell[][]> {
  const stores = Object.entries(STORES).map(([name, measure]) => ({
    name,
    measure,
    runs: [] as Measurement[],
  }));
  for (let round = 1; round <= rounds; round++) {
    for (const { name, measure, runs } of stores) {
      runs.push(await measure(load));
      console.error(`${work}, round ${round}: ${name}: ${runs.at(-1)?.opsPerSec}/s`);
    }
  }
  const middle = (runs: Measurement[]): Measurement => median(runs, (run) => run.opsPerSec);
  const etcdRate = middle(stores[0]?.runs ?? []).opsPerSec;
  return stores.map(({ name, runs }) => {
    const { opsPerSec, p50Ms, p99Ms } = middle(runs);
    const errors = runs.reduce((sum, run) => sum + run.errors, 0);
    if (errors > 0) process.exitCode = 1;
    const ratio = (opsPerSec / etcdRate).toFixed(1);
    return [work, name, opsPerSec, ratio, p50Ms.toFixed(2), p99Ms.toFixed(2), errors];
  });
}

console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}`);
console.log(describeEtcd());
console.log('Three processes each, flushing on, 10,000 keys of 8 bytes, values of 256 bytes\n');

const rows: Cell[][] = [];
for (const [work, shape] of Object.entries(WORK)) {
  if (only !== undefined && work !== only) continue;
  const size = { keys: 10_000, valueBytes: 256, warmupMs: 2000, measuredMs: seconds * 1000 };
  rows.push(...(await compare(work, { ...shape, ...size })));
}
console.log(table(['WORK', 'STORE', 'CALLS/S', 'RATIO', 'P50 MS', 'P99 MS', 'ERRORS'], rows));

const startsMs: number[] = [];
for (let round = 0; round < rounds; round++) startsMs.push(await measureStartMs());
console.log(`\nOne node is ready ${median(startsMs, Number).toFixed(0)} ms after Engine.start`);
