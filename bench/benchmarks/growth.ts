// How a cluster's rate and memory follow the size of its work, as ratios to the usual load and to etcd in the same run.
import { type Cell, table } from '../../src/cli/output/terminal.ts';
import { noteErrors } from '../support/figures.ts';
import { type Load, USUAL_LOAD } from '../support/load.ts';
import { describeMachine } from '../support/machine.ts';
import { prepareEtcd } from '../support/setups.ts';
import { measure } from '../support/shaped-load.ts';
import { type Timing, timedCommand, timesOf } from '../support/timing.ts';

const KIB = 1024;

const CASES: Record<string, Partial<Load>> = {
  usual: {},
  '100,000 keys': { keys: 100_000, fills: true },
  '1,000,000 keys': { keys: 1_000_000, fills: true },
  '1,000 watchers, each of one key that is written': { watchers: 1000 },
  '10,000 watchers, each of one key that is written': { watchers: 10_000 },
  '100 connections': { connections: 100 },
  '1,000 connections': { connections: 1000, callers: 1000 },
  'values of 4 KiB': { valueBytes: 4 * KIB, keys: 1000 },
  'values of 64 KiB': { valueBytes: 64 * KIB, keys: 1000, callers: 32 },
  'values of 1 MiB': { valueBytes: KIB * KIB, keys: 64, callers: 32 },
};

const {
  only,
  etcd: runsEtcd,
  ...timing
} = timedCommand('growth', { warmup: 5, seconds: 5 })
  .option('--only <pattern>', 'run the rows whose names match, and the usual one', '')
  .option('--no-etcd', 'measure Keelson alone')
  .parse()
  .opts<Timing & { only: string; etcd: boolean }>();

console.log(await describeMachine());
if (runsEtcd) await prepareEtcd();
console.log('Puts to three servers\n');
let usualPerSec: number | undefined;
const rows: Cell[][] = [];
for (const [name, shape] of Object.entries(CASES)) {
  if (name !== 'usual' && !new RegExp(only).test(name)) continue;
  const load = { ...USUAL_LOAD, ...timesOf(timing), ...shape };
  const { opsPerSec, mib, errors } = await measure('keelson', load);
  const etcd = runsEtcd ? await measure('etcd', load) : undefined;
  usualPerSec ??= opsPerSec;
  const mibPerSec = (opsPerSec * load.valueBytes) / KIB / KIB;
  rows.push([
    ...[name, opsPerSec, (opsPerSec / usualPerSec).toFixed(2), mibPerSec.toFixed(0), mib, errors],
    ...(etcd
      ? [etcd.opsPerSec, (opsPerSec / etcd.opsPerSec).toFixed(1), etcd.mib, etcd.errors]
      : []),
  ]);
  console.error(rows.at(-1)?.join('  '));
  noteErrors(errors + (etcd?.errors ?? 0));
}
const heading = ['CASE', 'PUTS/S', 'TO USUAL', 'MIB/S', 'PEAK MIB', 'ERRORS'];
const etcdHeading = ['ETCD PUTS/S', 'RATIO', 'ETCD PEAK MIB', 'ETCD ERRORS'];
console.log(table(runsEtcd ? [...heading, ...etcdHeading] : heading, rows));
