// Three servers with their keys on disk, as ratios to etcd in the same run. `operations --alone --on-disk` measures one large node.
import { Command } from 'commander';
import { type Cell, table } from '../../src/cli/output/terminal.ts';
import { describeMachine } from '../support/figures.ts';
import { buildGoClients, hasGoClient } from '../support/go-client.ts';
import { FULL_WARMUP_MS } from '../support/load.ts';
import { measure } from '../support/shaped-load.ts';

const TARGETS = { put: 2.5, linearizable: 6 } as const;

const { only } = new Command('npm run bench -- disk')
  .option('--only <pattern>', 'run the rows whose names match', '')
  .parse()
  .opts<{ only: string }>();

console.log(`${describeMachine()}\nEach store's own client, and three servers\n`);
if (hasGoClient) await buildGoClients();
const rows: Cell[][] = [];
for (const operation of ['put', 'linearizable'] as const) {
  for (const keys of [10_000, 1_000_000]) {
    const name = `${operation === 'put' ? 'put' : 'linearizable get'}, ${keys.toLocaleString('en')} keys`;
    if (!new RegExp(only).test(name)) continue;
    // A load of gets writes every key first by itself.
    const shape = {
      operation,
      keys,
      fills: operation === 'put',
      warmupMs: FULL_WARMUP_MS,
      measuredMs: 10_000,
    };
    const [ours, etcd] = [await measure(shape, 'keelsonOnDisk'), await measure(shape, 'etcd')];
    const ratio = ours.opsPerSec / etcd.opsPerSec;
    const target = `≥ ${TARGETS[operation]}${ratio >= TARGETS[operation] ? '' : ' MISSED'}`;
    rows.push([
      name,
      etcd.opsPerSec,
      ours.opsPerSec,
      ratio.toFixed(1),
      target,
      `${etcd.errors} / ${ours.errors}`,
    ]);
    console.error(rows.at(-1)?.join('  '));
    if (ours.errors > 0) process.exitCode = 1;
  }
}
console.log(table(['CALLS/S', 'ETCD', 'KEELSON', 'RATIO', 'TARGET', 'ERRORS'], rows));
