// Runs Keelson and etcd in turn under the same loads, and prints Keelson's figures as ratios to etcd's.
import { writeFileSync } from 'node:fs';
import { wholeNumber } from '../../src/cli/input/flags.ts';
import { table } from '../../src/cli/output/terminal.ts';
import { chartOf } from '../support/chart.ts';
import { COMPARISONS, type Comparison, HALF_OF_ETCD } from '../support/comparisons.ts';
import { median, noteErrors, verdict } from '../support/figures.ts';
import { hasGoClient } from '../support/go-client.ts';
import { type Load, type Measurement, USUAL_LOAD } from '../support/load.ts';
import { describeMachine } from '../support/machine.ts';
import { measureStartMs, prepareEtcd, SETUPS } from '../support/setups.ts';
import { FULL_WARMUP_SECONDS, type Timing, timedCommand, timesOf } from '../support/timing.ts';

const { rounds, only, chart, ...timing } = timedCommand('etcd', {
  warmup: FULL_WARMUP_SECONDS,
  seconds: 5,
})
  .option('--rounds <count>', 'the median of this many is reported', wholeNumber, 3)
  .option('--only <pattern>', 'run the rows whose names match', '')
  .option('--chart <file>', 'also draw the ratios, as SVG')
  .parse()
  .opts<Timing & { rounds: number; only: string; chart?: string }>();

const usual: Load = { ...USUAL_LOAD, ...timesOf(timing) };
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
  const etcd = await measure(round, comparison.etcd ?? 'etcd', forEtcd(load));
  return [etcd, await measure(round, comparison.keelson, load)];
}

/** etcd has no lease reads. Its nearest are serializable ones. */
function forEtcd(load: Load): Load {
  return load.operation === 'lease' ? { ...load, operation: 'eventual' } : load;
}

/** The machine's speed drifts, so the rows that rest on one measurement of etcd run next to each other. */
function inRunningOrder<Row extends Comparison>(rows: readonly Row[]): Row[] {
  const basisOf = ({ etcd = 'etcd', load }: Row): string =>
    JSON.stringify([
      etcd,
      load.ratePerSec === HALF_OF_ETCD ? usual : forEtcd({ ...usual, ...load }),
    ]);
  const bases = rows.map(basisOf);
  return rows.toSorted((a, b) => bases.indexOf(basisOf(a)) - bases.indexOf(basisOf(b)));
}

console.log(await describeMachine());
await prepareEtcd();
console.log('Three processes each, flushing on, 10,000 keys of 8 bytes, values of 256 bytes\n');

const isChosen = ({ work, needsGo }: Comparison): boolean =>
  new RegExp(only).test(work) && (hasGoClient || !needsGo);
const rows = COMPARISONS.filter(isChosen).map((comparison) => ({
  ...comparison,
  figures: { etcd: [] as number[], keelson: [] as number[] },
  errors: { etcd: 0, keelson: 0 },
}));
for (let round = 1; round <= rounds; round++) {
  for (const row of inRunningOrder(rows)) {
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
  const aim = verdict(ratio, target === undefined ? undefined : [time ? '≤' : '≥', target]);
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
// etcd's client does not send a put again when it loses the leader, so those rows expect failures.
for (const { time, errors } of rows)
  noteErrors(errors.keelson + (time === 'longestGapMs' ? 0 : errors.etcd));

const startsMs: number[] = [];
for (let round = 0; round < rounds; round++) startsMs.push(await measureStartMs());
console.log(`\nOne node is ready ${median(startsMs).toFixed(0)} ms after Engine.start`);
