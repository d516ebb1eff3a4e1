// Three servers with their keys on disk, as ratios to etcd in the same run. `operations --alone --on-disk` measures one large node.
import { wholeNumber } from '../../src/cli/input/flags.ts';
import { type Cell, table } from '../../src/cli/output/terminal.ts';
import { noteErrors, verdict } from '../support/figures.ts';
import { USUAL_LOAD } from '../support/load.ts';
import { describeMachine } from '../support/machine.ts';
import { prepareEtcd } from '../support/setups.ts';
import { measure } from '../support/shaped-load.ts';
import { FULL_WARMUP_SECONDS, type Timing, timedCommand, timesOf } from '../support/timing.ts';

const TARGETS = { put: 2.5, linearizable: 6 } as const;

const flags = timedCommand('disk', { warmup: FULL_WARMUP_SECONDS, seconds: 10 })
  .option('--keys <count>', 'the size of the larger store', wholeNumber, 1_000_000)
  .option('--only <pattern>', 'run the rows whose names match', '')
  .parse()
  .opts<Timing & { keys: number; only: string }>();

console.log(await describeMachine());
await prepareEtcd();
console.log('Three servers each\n');
const rows: Cell[][] = [];
for (const operation of ['put', 'linearizable'] as const) {
  for (const keys of [USUAL_LOAD.keys, flags.keys]) {
    const name = `${operation === 'put' ? 'put' : 'linearizable get'}, ${keys.toLocaleString('en')} keys`;
    if (!new RegExp(flags.only).test(name)) continue;
    const load = { ...USUAL_LOAD, ...timesOf(flags), operation, keys, fills: true };
    const [ours, etcd] = [await measure('keelsonOnDisk', load), await measure('etcd', load)];
    const ratio = ours.opsPerSec / etcd.opsPerSec;
    rows.push([
      name,
      etcd.opsPerSec,
      ours.opsPerSec,
      ratio.toFixed(1),
      verdict(ratio, ['≥', TARGETS[operation]]),
      `${etcd.errors} / ${ours.errors}`,
    ]);
    console.error(rows.at(-1)?.join('  '));
    noteErrors(etcd.errors + ours.errors);
  }
}
console.log(table(['CALLS/S', 'ETCD', 'KEELSON', 'RATIO', 'TARGET', 'ERRORS'], rows));
