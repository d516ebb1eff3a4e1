// Measures a cluster of three with a large store, or with `--soak-minutes`, over a long run. `--alone` measures one node.

import { once } from 'node:events';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command } from 'commander';
import { wholeNumber } from '../../src/cli/input/flags.ts';
import type { Tasks } from '../processes/operations-node.ts';
import { forkProgram } from '../support/programs.ts';
import { type NodeConfig, Testbed } from '../support/testbed.ts';

const SOAK_ROWS = 12;
const SAMPLES_PER_ROW = 50;
/** The peak of the last third of a soak may be this much of the peak of the middle third. */
const FLAT_RATIO = 1.2;

/** A process with one node in it. */
class NodeProcess {
  readonly config: NodeConfig;
  readonly #child = forkProgram('operations-node');
  readonly #exited = once(this.#child, 'exit');

  constructor(config: NodeConfig) {
    this.config = config;
    running.push(this);
  }

  async ask<Name extends keyof Tasks>(
    name: Name,
    ...[input]: Parameters<Tasks[Name]>
  ): Promise<Awaited<ReturnType<Tasks[Name]>>> {
    this.#child.send({ name, input });
    const [answer] = await Promise.race([once(this.#child, 'message'), this.#exited]);
    if (typeof answer !== 'object' || !answer) throw new Error(`Node ${this.config.id} has ended`);
    return answer.output;
  }

  async kill(): Promise<void> {
    this.#child.kill('SIGKILL');
    await this.#exited;
  }
}

const running: NodeProcess[] = [];
const megabytes = (bytes: number): number => Math.round(bytes / 1e6);
const row = (...cells: unknown[]): void => console.log(`| ${cells.join(' | ')} |`);

function judge(figure: string, value: number, limit?: number): void {
  const isMissed = limit !== undefined && !(value <= limit);
  const target = limit === undefined ? '' : `at most ${limit}${isMissed ? ': MISSED' : ''}`;
  row(figure, value.toLocaleString('en', { maximumSignificantDigits: 3 }), target);
  if (isMissed) process.exitCode = 1;
}

/** Starts a node, and gives it with the time from the start of its process until it is ready. */
async function start(
  config: NodeConfig,
  options: Parameters<Tasks['start']>[0],
): Promise<{ node: NodeProcess; seconds: number }> {
  const [startMs, node] = [performance.now(), new NodeProcess(config)];
  await node.ask('start', {
    ...options,
    id: config.id,
    dataDir: config.dataDir,
    listenPeer: config.peer,
    keysOnDisk: flags.onDisk,
  });
  return { node, seconds: (performance.now() - startMs) / 1000 };
}

/** The leader comes first. */
async function found(configs: readonly NodeConfig[]): Promise<[NodeProcess, ...NodeProcess[]]> {
  const members = Object.fromEntries(configs.map(({ id, peer }) => [id, peer]));
  const nodes = await Promise.all(
    configs.map(async (config) => (await start(config, { members })).node),
  );
  const leaderId = (await nodes[0]?.ask('report'))?.leaderId;
  const leader = nodes.find(({ config }) => config.id === leaderId);
  if (!leader) throw new Error('The cluster lost its leader as it started');
  return [leader, ...nodes.filter((node) => node !== leader)];
}

async function measureLargeStore(testbed: Testbed, keys: number): Promise<void> {
  const configs = await testbed.allocateNodes(4);
  const nodes = await found(configs.slice(0, 3));
  const [leader, follower] = nodes as [NodeProcess, NodeProcess];
  await leader.ask('fill', keys);
  console.log(`${keys.toLocaleString('en')} keys of 256 bytes, overwritten by 16 callers\n`);
  row('', 'measured', 'target');
  row('---', '---', '---');

  await leader.ask('startLoad', { keys, callers: 16 });
  judge('longest stall in a snapshot, ms', await leader.ask('snapshotStallMs'), 50);
  const { term } = await leader.ask('report');
  const joined = await start(configs[3] as NodeConfig, { join: [leader.config.peer] });
  judge('a new node is ready, s', joined.seconds, 8);
  judge('elections meanwhile', (await leader.ask('report')).term - term, 0);
  await leader.ask('stopLoad');

  await judgeMemory([...nodes, joined.node]);
  const restarted = await restart(follower, 3);
  const all = [...nodes.filter((node) => node !== follower), joined.node, restarted];
  const reports = await Promise.all(all.map((node) => node.ask('report')));
  judge('nodes that lack a key', reports.filter(({ keyCount }) => keyCount !== keys).length, 0);

  await judgeDelete(leader, all);
  judge('elections in all', (await leader.ask('report')).term - term, 0);
}

/** The targets are for a million keys, and grow in proportion. */
async function measureLoneNode(testbed: Testbed, keys: number): Promise<void> {
  const [node] = await found(await testbed.allocateNodes(1));
  const millions = Math.max(1, keys / 1e6);
  await node.ask('fill', keys);
  console.log(
    `One node with ${keys.toLocaleString('en')} keys of 256 bytes, overwritten by 256 callers\n`,
  );
  row('', 'measured', 'target');
  row('---', '---', '---');
  await node.ask('startLoad', { keys, callers: 256 });
  await node.ask('watchLoop');
  await sleep(30_000);
  judge('puts a second', ((await node.ask('report')).writes - keys) / 30);
  judge(
    'p99.9 of the event loop over 30 s, ms',
    (await node.ask('stallsMs')).p999,
    flags.onDisk ? 25 : 10,
  );
  await node.ask('stopLoad');
  await judgeMemory([node], millions);
  const restarted = await restart(node, flags.onDisk ? 2 : 3 * millions);
  judge('keys that it lacks', keys - (await restarted.ask('report')).keyCount, 0);
  if (!flags.onDisk) await judgeDelete(restarted, [restarted]);
}

async function judgeDelete(leader: NodeProcess, nodes: readonly NodeProcess[]): Promise<void> {
  await Promise.all(nodes.map((node) => node.ask('watchLoop')));
  const startMs = performance.now();
  await leader.ask('deleteAll');
  judge('all keys are deleted in one call, s', (performance.now() - startMs) / 1000);
  // Their memory is freed after the answer.
  await sleep(5000);
  const stalls = await Promise.all(nodes.map((node) => node.ask('stallsMs')));
  judge('longest turn meanwhile, ms', Math.max(...stalls.map(({ longest }) => longest)), 30);
}

async function judgeMemory(nodes: readonly NodeProcess[], millions = 1): Promise<void> {
  const reports = await Promise.all(nodes.map((node) => node.ask('report')));
  const most = (field: 'peakBytes' | 'peakUnmappedBytes' | 'heapBytes'): number =>
    megabytes(Math.max(...reports.map((each) => each[field])));
  if (flags.onDisk) {
    judge('peak memory beside the mapped file, MB', most('peakUnmappedBytes'), 400);
    judge(
      'the largest directory, MB',
      megabytes(Math.max(...nodes.map(({ config }) => bytesIn(config.dataDir)))),
    );
    return;
  }
  judge('peak resident memory of any node, MB', most('peakBytes'), 500 * millions);
  judge('JavaScript heap of any node, MB', most('heapBytes'), 60);
}

async function restart(node: NodeProcess, limitSeconds: number): Promise<NodeProcess> {
  await node.kill();
  const restarted = await start(node.config, {});
  judge('a killed node is ready again, s', restarted.seconds, limitSeconds);
  return restarted.node;
}

function bytesIn(directory: string): number {
  return readdirSync(directory, { recursive: true, encoding: 'utf8' })
    .map((name) => statSync(join(directory, name), { throwIfNoEntry: false })?.size ?? 0)
    .reduce((sum, bytes) => sum + bytes, 0);
}

async function soak(testbed: Testbed, keys: number, minutes: number): Promise<void> {
  const nodes = await found(await testbed.allocateNodes(3));
  const [leader] = nodes;
  await leader.ask('startLoad', { keys, callers: 256 });
  console.log(
    `${keys.toLocaleString('en')} keys overwritten at full speed; the peak of any node\n`,
  );
  row('minute', 'writes', 'disk, MB', 'resident, MB');
  row('---', '---', '---', '---');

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
    row(minute, (await leader.ask('report')).writes, megabytes(peak.disk), megabytes(peak.memory));
  }

  console.log('\n| last third over middle third | measured | target |');
  row('---', '---', '---');
  for (const kind of ['disk', 'memory'] as const) {
    const peakOf = (third: number): number =>
      Math.max(
        ...peaks
          .slice((third * SOAK_ROWS) / 3, ((third + 1) * SOAK_ROWS) / 3)
          .map((peak) => peak[kind]),
      );
    judge(kind, peakOf(2) / peakOf(1), FLAT_RATIO);
  }
}

const flags = new Command('npm run bench -- operations')
  .option('--keys <count>', 'the size of the store: 1000000, or 10000 in a long run', wholeNumber)
  .option('--alone', 'measure one node')
  .option('--on-disk', 'keep the keys on disk')
  .option('--soak-minutes <minutes>', 'make one long run instead', Number)
  .parse()
  .opts<{ keys?: number; alone?: boolean; onDisk?: boolean; soakMinutes?: number }>();
const minutes = flags.soakMinutes;
const keys = flags.keys ?? (minutes === undefined ? 1_000_000 : 10_000);
if (keys < 1 || !((minutes ?? 1) > 0))
  throw new Error('Give a whole number of --keys, and --soak-minutes above 0');

await Testbed.run(async (testbed) => {
  try {
    if (minutes !== undefined) await soak(testbed, keys, minutes);
    else await (flags.alone ? measureLoneNode : measureLargeStore)(testbed, keys);
  } finally {
    await Promise.all(running.map((node) => node.kill()));
  }
});
