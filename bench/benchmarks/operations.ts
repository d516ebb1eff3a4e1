// Measures a cluster of three with a large store, or with `--soak-minutes`, over a long run. `--alone` measures one node.
import { setTimeout as sleep } from 'node:timers/promises';
import { Command } from 'commander';
import type { EngineOptions } from 'keelson';
import { wholeNumber } from '../../src/cli/input/flags.ts';
import { type Cell, table } from '../../src/cli/output/terminal.ts';
import type { Report } from '../processes/engine.ts';
import { type EngineProcess, startEngine, startEngines } from '../support/engines.ts';
import { format, verdict } from '../support/figures.ts';
import { USUAL_LOAD } from '../support/load.ts';
import { bytesIn, describeMachine } from '../support/machine.ts';
import { type NodeConfig, Testbed } from '../support/testbed.ts';

const SOAK_ROWS = 12;
const SAMPLES_PER_ROW = 50;
/** The peak of the last third of a soak may be this much of the peak of the middle third. */
const FLAT_RATIO = 1.2;

const flags = new Command('npm run bench -- operations')
  .option('--keys <count>', 'the size of the store: 1000000, or 10000 in a long run', wholeNumber)
  .option('--alone', 'measure one node')
  .option('--seconds <count>', 'how long a node alone is overwritten', wholeNumber, 30)
  .option('--on-disk', 'keep the keys on disk')
  .option('--soak-minutes <minutes>', 'make one long run instead', Number)
  .parse()
  .opts<{
    keys?: number;
    alone?: boolean;
    seconds: number;
    onDisk?: boolean;
    soakMinutes?: number;
  }>();
const { onDisk: keysOnDisk, soakMinutes } = flags;
const keys = flags.keys ?? (soakMinutes === undefined ? 1_000_000 : 10_000);
if (!((soakMinutes ?? 1) > 0)) throw new Error('Give --soak-minutes above 0');

const rows: Cell[][] = [];
const megabytes = (bytes: number): number => Math.round(bytes / 1e6);
const reportsOf = (nodes: readonly EngineProcess[]): Promise<Report[]> =>
  Promise.all(nodes.map((node) => node.ask('report')));

function judge(figure: string, value: number, limit?: number): void {
  rows.push([figure, format(value), limit === undefined ? '' : verdict(value, ['≤', limit])]);
}

/** Judges the time from the start of a node's process until it is ready. */
async function judgeStart(
  figure: string,
  limitSeconds: number,
  testbed: Testbed,
  config: NodeConfig,
  options: EngineOptions = {},
): Promise<EngineProcess> {
  const startMs = performance.now();
  const node = await startEngine(testbed, config, { ...options, keysOnDisk });
  judge(figure, (performance.now() - startMs) / 1000, limitSeconds);
  return node;
}

async function judgeRestart(
  testbed: Testbed,
  node: EngineProcess,
  limitSeconds: number,
): Promise<EngineProcess> {
  await node.kill();
  return judgeStart('a killed node is ready again, s', limitSeconds, testbed, node.config);
}

async function checkKeys(nodes: readonly EngineProcess[]): Promise<void> {
  for (const { keyCount } of await reportsOf(nodes))
    if (keyCount !== keys) throw new Error(`A node has ${keyCount} keys, not ${keys}`);
}

async function judgeDelete(leader: EngineProcess, nodes: readonly EngineProcess[]): Promise<void> {
  await Promise.all(nodes.map((node) => node.ask('watchLoop')));
  const startMs = performance.now();
  const deleted = await leader.ask('deleteAll');
  if (deleted !== keys) throw new Error(`${deleted} keys were deleted, not ${keys}`);
  judge('all keys are deleted in one call, s', (performance.now() - startMs) / 1000);
  // Their memory is freed after the answer.
  await sleep(5000);
  const turns = await Promise.all(nodes.map((node) => node.ask('turnsMs')));
  judge('longest turn meanwhile, ms', Math.max(...turns.map(({ longest }) => longest)), 30);
}

function judgeDirectories(nodes: readonly EngineProcess[]): void {
  if (!keysOnDisk) return;
  const bytes = Math.max(...nodes.map(({ config }) => bytesIn(config.dataDir)));
  judge('the largest directory, MB', megabytes(bytes));
}

/** A killed process takes its peak with it, so the reports from the end of the load count too. */
function judgeMemory(afterLoad: readonly Report[], atEnd: readonly Report[], millions = 1): void {
  const most = (
    field: keyof Report & `${string}Bytes`,
    reports: readonly Report[] = [...afterLoad, ...atEnd],
  ): number => megabytes(Math.max(...reports.map((each) => each[field])));
  if (keysOnDisk) {
    judge('peak memory beside the mapped file, MB', most('peakUnmappedBytes'), 400);
    return;
  }
  judge('peak resident memory of any node, MB', most('peakBytes'), 500 * millions);
  judge(
    'JavaScript heap of any node after the load, with garbage, MB',
    most('heapBytes', afterLoad),
    60,
  );
}

async function measureLargeStore(testbed: Testbed): Promise<void> {
  console.log(`${keys.toLocaleString('en')} keys of 256 bytes, overwritten by 16 callers\n`);
  const founders = await startEngines(testbed, { keysOnDisk });
  const [leader, follower, other] = founders as [EngineProcess, EngineProcess, EngineProcess];
  await leader.ask('fill', { ...USUAL_LOAD, keys });

  await leader.ask('startOverwriting', keys, 16);
  await leader.ask('watchLoop');
  await leader.ask('snapshot');
  judge('longest stall in a snapshot, ms', (await leader.ask('turnsMs')).longest, 50);
  const { term } = await leader.ask('report');
  const joined = await judgeStart(
    'a new node is ready, s',
    8,
    testbed,
    await testbed.allocateNode(4),
    {
      join: [leader.config.peer],
    },
  );
  judge('elections meanwhile', (await leader.ask('report')).term - term, 0);
  await leader.ask('stopOverwriting');
  const afterLoad = await reportsOf([...founders, joined]);
  judgeDirectories([...founders, joined]);

  const nodes = [leader, other, joined, await judgeRestart(testbed, follower, 3)];
  await checkKeys(nodes);
  await judgeDelete(leader, nodes);
  judge('elections in all', (await leader.ask('report')).term - term, 0);
  judgeMemory(afterLoad, await reportsOf(nodes));
}

/** The targets are for a million keys, and grow in proportion. */
async function measureLoneNode(testbed: Testbed): Promise<void> {
  console.log(
    `One node with ${keys.toLocaleString('en')} keys of 256 bytes, overwritten by 256 callers\n`,
  );
  const [node] = await startEngines(testbed, { keysOnDisk }, 1);
  const millions = Math.max(1, keys / 1e6);
  await node.ask('fill', { ...USUAL_LOAD, keys });

  await node.ask('watchLoop');
  await node.ask('startOverwriting', keys, 256);
  await sleep(1000 * flags.seconds);
  judge('puts a second', (await node.ask('report')).writes / flags.seconds);
  judge('p99.9 of the event loop, ms', (await node.ask('turnsMs')).p999, keysOnDisk ? 25 : 10);
  await node.ask('stopOverwriting');
  const afterLoad = await reportsOf([node]);
  judgeDirectories([node]);

  const restarted = await judgeRestart(testbed, node, keysOnDisk ? 2 : 3 * millions);
  await checkKeys([restarted]);
  if (!keysOnDisk) await judgeDelete(restarted, [restarted]);
  judgeMemory(afterLoad, await reportsOf([restarted]), millions);
}

async function soak(testbed: Testbed, minutes: number): Promise<void> {
  console.log(
    `${keys.toLocaleString('en')} keys overwritten at full speed; the peak of any node\n`,
  );
  const nodes = await startEngines(testbed, { keysOnDisk });
  const [leader] = nodes;
  await leader.ask('startOverwriting', keys, 256);

  const startMs = performance.now();
  const peaks: { disk: number; memory: number }[] = [];
  while (peaks.length < SOAK_ROWS) {
    const peak = { disk: 0, memory: 0 };
    for (let sample = 0; sample < SAMPLES_PER_ROW; sample++) {
      await sleep((minutes * 60_000) / SOAK_ROWS / SAMPLES_PER_ROW);
      for (const node of nodes) {
        peak.disk = Math.max(peak.disk, bytesIn(node.config.dataDir));
        peak.memory = Math.max(peak.memory, (await node.ask('report')).residentBytes);
      }
    }
    peaks.push(peak);
    const minute = ((performance.now() - startMs) / 60_000).toFixed(1);
    const { writes } = await leader.ask('report');
    console.log(
      `Minute ${minute}: ${writes} writes, ${megabytes(peak.disk)} MB on disk, ${megabytes(peak.memory)} MB resident`,
    );
  }

  for (const kind of ['disk', 'memory'] as const) {
    const peakOf = (third: number): number =>
      Math.max(
        ...peaks
          .slice((third * SOAK_ROWS) / 3, ((third + 1) * SOAK_ROWS) / 3)
          .map((peak) => peak[kind]),
      );
    judge(`${kind}, last third over middle third`, peakOf(2) / peakOf(1), FLAT_RATIO);
  }
}

console.log(await describeMachine());
try {
  await Testbed.run((testbed) => {
    if (soakMinutes !== undefined) return soak(testbed, soakMinutes);
    return flags.alone ? measureLoneNode(testbed) : measureLargeStore(testbed);
  });
} finally {
  // A run takes long, so one that fails still shows what it has measured.
  console.log(table(['FIGURE', 'MEASURED', 'TARGET'], rows));
}
