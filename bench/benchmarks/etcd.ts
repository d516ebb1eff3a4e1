// Runs Keelson and etcd in turn under the same loads, and prints Keelson's figures as ratios to etcd's.
import { writeFileSync } from 'node:fs';
import { Command } from 'commander';
import { wholeNumber } from '../../src/cli/input/flags.ts';
import { table } from '../../src/cli/output/terminal.ts';
import { chartOf } from '../support/chart.ts';
import { COMPARISONS, type Comparison, HALF_OF_ETCD } from '../support/comparisons.ts';
import { describeMachine, median } from '../support/figures.ts';
import { buildGoClients, hasGoClient } from '../support/go-client.ts';
import { FULL_WARMUP_MS, type Load, type Measurement, USUAL_LOAD } from '../support/load.ts';
import { etcdVersion } from '../support/servers.ts';
import { measureStartMs, SETUPS } from '../support/setups.ts';

const { rounds, warmup, seconds, only, chart } = new Command('npm run bench -- etcd')
  .option('--rounds <count>', 'the median of this many is reported', wholeNumber, 3)
  .option('--warmup <seconds>', 'how long each load runs first', wholeNumber, FULL_WARMUP_MS / 1000)
  .option('--seconds <count>', 'how long each load is measured', wholeNumber, 5)
  .option('--only <pattern>', 'run the rows whose names match', '')
  .option('--chart <file>', 'also draw the ratios, as SVG')
  .parse()
  .opts<{ rounds: number; warmup: number; seconds: number; only: string; chart?: string }>();

const usual: Load = { ...USUAL_LOAD, warmupMs: warmup * 1000, measuredMs: seconds * 1000 };
const taken = new Map<string, Measurement>();

/** Rows that give etcd the same load share its measurement in that round. */
async function measure(
  round: number,
  setup: keyof typeof SETUPS,
  load: Load,
): Promise<Measurement> {
  const name = JSON.stringify([round, setup, load]);
  const measurement = taken.get(name) ?? (await SETUPS[setup](load));
  taken.set(name, measurement);
  return measurement;
}

async function compare(round: number, comparison: Comparison): Promise<[Measurement, Measurement]> {
  let load = { ...usual, ...comparison.load };
  if (load.ratePerSec === HALF_OF_ETCD) {
    load = { ...load, ratePerSec: Math.round((await measure(round, 'etcd', usual)).opsPerSec / 2) };
  }
  // etcd has no lease reads. Its nearest are serializable ones.
  const operation = load.operation === 'lease' ? 'eventual' : load.operation;
  const etcd = await measure(round, comparison.etcd ?? 'etcd', { ...load, operation });
  return [etcd, await measure(round, comparison.keelson, load)];
}

const client = hasGoClient ? 'its Go client' : 'the etcd3 npm client, which is slower than Go’s';
console.log(`${describeMachine()}\netcd ${etcdVersion()}, driven by ${client}`);
console.log('Three processes each, flushing on, 10,000 keys of 8 bytes, values of 256 bytes\n');
if (hasGoClient) await buildGoClients();

const isChosen = ({ work, needsGo }: Comparison): boolean =>
  new RegExp(only).test(work) && (hasGoClient || !needsGo);
const rows = COMPARISONS.filter(isChosen).map((comparison) => ({
  ...comparison,
  figures: { etcd: [] as number[], keelson: [] as number[] },
  errors: { etcd: 0, keelson: 0 },
}));
for (let round = 1; round <= rounds; round++) {
  for (const row of rows) {
    const [etcd, keelson] = await compare(round, row);
    for (const [store, found] of [
      ['etcd', etcd],
      ['keelson', keelson],
    ] as const) {
      row.figures[store].push(found[row.time ?? 'opsPerSec'] ?? Number.NaN);
      row.errors[store] += found.errors;
    }
    const latest = [row.figures.etcd, row.figures.keelson].map((each) => each.at(-1)?.toFixed(1));
    console.error(`round ${round}, ${row.work}: etcd ${latest[0]}, Keelson ${latest[1]}`);
  }
}

const results = rows.map(({ work, time, target, figures, errors }) => {
  const [etcd, keelson] = [median(figures.etcd), median(figures.keelson)];
  const ratio = keelson / etcd;
  const isMet = target === undefined || (time ? ratio <= target : ratio >= target);
  const aim = target && `${time ? '≤' : '≥'} ${target}${isMet ? '' : ' MISSED'}`;
  const digits = time === 'p99Ms' ? 1 : 0;
  const cells = [work, etcd.toFixed(digits), keelson.toFixed(digits), ratio.toFixed(2), aim];
  const bar = { label: work, factor: time ? 1 / ratio : ratio };
  return { cells: [...cells, `${errors.etcd} / ${errors.keelson}`], bar };
});
const heading = ['WORK (CALLS/S UNLESS STATED)', 'ETCD', 'KEELSON', 'RATIO', 'TARGET', 'ERRORS'];
console.log(
  table(
    heading,
    results.map(({ cells }) => cells),
  ),
);
if (chart) writeFileSync(chart, chartOf(results.map(({ bar }) => bar)));
if (rows.some(({ errors }) => errors.keelson > 0)) process.exitCode = 1;

const startsMs: number[] = [];
for (let round = 0; round < rounds; round++) startsMs.push(await measureStartMs());
console.log(`\nOne node is ready ${median(startsMs).toFixed(0)} ms after Engine.start`);
