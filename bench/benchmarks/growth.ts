// How a cluster's rate and memory follow the size of its work, as ratios to the usual load and to etcd in the same run.
import { Command } from 'commander';
import { type Cell, table } from '../../src/cli/output/terminal.ts';
import type { Background } from '../processes/worker.ts';
import { describeMachine } from '../support/figures.ts';
import { buildGoClients, hasGoClient } from '../support/go-client.ts';
import { type Load, USUAL_LOAD } from '../support/load.ts';
import { startServers } from '../support/servers.ts';
import { startEngines } from '../support/setups.ts';
import { measure, peakMib } from '../support/shaped-load.ts';
import { Testbed } from '../support/testbed.ts';

const KIB = 1024;

const CASES: Record<string, Partial<Load> & Background> = {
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

const { only, etcd: runsEtcd } = new Command('npm run bench -- growth')
  .option('--only <pattern>', 'run the rows whose names match: also overload and loop', '')
  .option('--no-etcd', 'measure Keelson alone')
  .parse()
  .opts<{ only: string; etcd: boolean }>();
const isWanted = (name: string): boolean => new RegExp(only).test(name);

console.log(`${describeMachine()}\nPuts through each store's own client, to three servers\n`);
if (runsEtcd && hasGoClient) await buildGoClients();
const usual = await measure({});
const rows: Cell[][] = [];
for (const [name, shape] of Object.entries(CASES)) {
  if (name !== 'usual' && !isWanted(name)) continue;
  const { opsPerSec, mib, errors } = name === 'usual' ? usual : await measure(shape);
  const etcd = runsEtcd ? await measure(shape, 'etcd') : undefined;
  const mibPerSec = (opsPerSec * (shape.valueBytes ?? USUAL_LOAD.valueBytes)) / KIB / KIB;
  rows.push([
    ...[
      name,
      opsPerSec,
      (opsPerSec / usual.opsPerSec).toFixed(2),
      mibPerSec.toFixed(0),
      mib,
      errors,
    ],
    ...(etcd
      ? [etcd.opsPerSec, (opsPerSec / etcd.opsPerSec).toFixed(1), etcd.mib, etcd.errors]
      : []),
  ]);
  if (errors > 0) process.exitCode = 1;
}
const heading = ['CASE', 'PUTS/S', 'TO USUAL', 'MIB/S', 'PEAK MIB', 'ERRORS'];
const etcdHeading = ['ETCD PUTS/S', 'RATIO', 'ETCD PEAK MIB', 'ETCD ERRORS'];
console.log(table(runsEtcd ? [...heading, ...etcdHeading] : heading, rows));

// A few busy clients refuse most of the excess themselves. Among many, that is left to the node.
for (const clientCount of isWanted('overload') ? [8, 128] : []) {
  await Testbed.run(async (testbed) => {
    const { endpoints, processes } = await startServers(testbed, 'keelson');
    const found = await testbed.worker()('overload', {
      endpoints,
      clientCount,
      ratePerSec: 10 * usual.opsPerSec,
      seconds: 10,
    });
    console.log(
      `\n${clientCount} clients offer ten times the usual rate for 10 s, as far as one process can`,
    );
    console.log(
      table(
        ['FIGURE', 'VALUE'],
        [...Object.entries(found), ['peak MiB', Math.max(...processes.map(peakMib))]],
      ),
    );
  });
}

// A turn also lasts while its process waits for a core, which a node alone does not.
for (const count of isWanted('loop') ? [1, 3] : []) {
  await Testbed.run(async (testbed) => {
    const nodes = await startEngines(testbed, {}, count);
    const load = { ...USUAL_LOAD, keys: 100_000, measuredMs: 30_000 };
    await Promise.all(nodes.map((node) => node('watchLoop', load.warmupMs + load.measuredMs)));
    const { opsPerSec } = await nodes[0]('loadEmbedded', load);
    const stalls = await Promise.all(nodes.map((node) => node('loopStalls', undefined)));
    console.log(
      `\nTurns of the event loop in a cluster of ${count}, under ${opsPerSec} embedded puts/s to 100,000 keys`,
    );
    const cells = stalls.map(({ p999Ms, maxMs, snapshots }, at) => [
      at === 0 ? 'leader' : 'follower',
      p999Ms.toFixed(1),
      maxMs.toFixed(1),
      snapshots,
    ]);
    console.log(table(['NODE', 'P99.9 MS', 'LONGEST MS', 'SNAPSHOTS'], cells));
  });
}
