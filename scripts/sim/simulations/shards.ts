// Counts what each node of a sharded store has to do, as the same load is spread over more nodes.
// Time is simulated, so these are counts of work, and say nothing of how fast a machine does it.
import { Command } from 'commander';
import { wholeNumber } from '../../../src/cli/input/flags.ts';
import { Message } from '../../../src/protocol/generated/peer.ts';
import { encode } from '../../../src/protocol/protobuf/protobuf.ts';
import { SimulatedCluster } from '../../../src/testing/simulated-cluster.ts';
import { Dice } from '../../../src/testing/world/seeded-random.ts';

const CLUSTER_SIZES = [3, 9, 27, 64];
/** Later nodes hold shards like any other, but have no vote in group 0. */
const MAX_VOTERS = 5;
const VALUE = 'x'.repeat(256);
const KEYS = 100_000;
const HEARTBEATS = ['hostBeat', 'heartbeat', 'heartbeatReply'];
/** In simulated time. */
const MAX_SETTLING_SECONDS = 3600;

interface Flags {
  readonly shards: number;
  readonly puts: number;
  readonly seconds: number;
}

interface Work {
  messages: number;
  /** Of the messages: those between nodes and of group 0, and those of the shards. */
  clusterBeats: number;
  shardBeats: number;
  bytes: number;
  entries: number;
}

async function grow(cluster: SimulatedCluster, nodes: number): Promise<void> {
  while (cluster.world.machines.size < nodes) {
    await cluster.join(cluster.world.machines.size < MAX_VOTERS ? 'voter' : 'replica');
  }
  // It is at rest once nothing has moved, leaders included, for a second.
  let before = '';
  for (let second = 0; second < MAX_SETTLING_SECONDS; second++) {
    const { groups } = await cluster.run(cluster.client(1).cluster.status());
    const isStill = groups.every(({ joining, leaving }) => joining.length + leaving.length === 0);
    const now = JSON.stringify(groups);
    if (groups.length > 0 && isStill && now === before) return;
    before = now;
    await cluster.tick(1000);
  }
  throw new Error(`The shards of ${nodes} nodes still move after ${MAX_SETTLING_SECONDS} s`);
}

/** Each put comes in at a random node, with a random key. */
async function measure(
  cluster: SimulatedCluster,
  { puts, seconds, shards }: Flags,
): Promise<Work[]> {
  const machines = [...cluster.world.machines.values()];
  const groups = Array.from({ length: shards }, (_, at) => at + 1);
  const committed = (): number[] =>
    machines.map(({ process }) =>
      groups.reduce((sum, group) => sum + (process?.raft(group)?.commitIndex ?? 0), 0),
    );
  const work = committed().map(
    (entries): Work => ({
      messages: 0,
      clusterBeats: 0,
      shardBeats: 0,
      bytes: 0,
      entries: -entries,
    }),
  );
  const stopCounting = cluster.network.intercept(({ from, group, message }) => {
    const sender = work[from - 1] as Work;
    sender.messages++;
    if (HEARTBEATS.includes(message.type)) sender[group === 0 ? 'clusterBeats' : 'shardBeats']++;
    sender.bytes += encode(Message, message).length;
    return undefined;
  });

  const [dice, clients] = [new Dice(1), machines.map(({ id }) => cluster.client(id))];
  const writes: Promise<unknown>[] = [];
  while (writes.length < puts * seconds) {
    writes.push(dice.pick(clients).put(`key/${dice.integer(1, KEYS)}`, VALUE));
    await cluster.tick(1000 / puts);
  }
  await cluster.run(Promise.all(writes));
  stopCounting();
  for (const [at, entries] of committed().entries()) (work[at] as Work).entries += entries;
  return work;
}

function describe(work: readonly Work[], pick: (each: Work) => number): string {
  const values = work.map(pick);
  const mean = values.reduce((sum, value) => sum + value) / values.length;
  const format = (value: number): string => Math.round(value).toLocaleString('en');
  return `${format(mean)} (${format(Math.max(...values))})`;
}

const flags = new Command('npm run sim -- shards')
  .description('count the simulated load on each node of a sharded store of 3, 9, 27 and 64 nodes')
  .option('--shards <count>', 'how many shards, each on three nodes', wholeNumber, 64)
  .option('--puts <count>', 'how many puts a second, in all', wholeNumber, 2000)
  .option('--seconds <count>', 'for how long, in simulated time', wholeNumber, 3)
  .parse()
  .opts<Flags>();

const { shards, puts, seconds } = flags;
const cluster = await SimulatedCluster.start({ engine: { shards } });
console.log(
  `Simulated: ${puts} puts/s of ${VALUE.length} bytes, on ${shards} shards of three replicas.`,
);
console.log('For each node and second: the mean, and in brackets the busiest node.\n');
const headings = [
  'nodes',
  'entries applied',
  'messages sent',
  'heartbeats of shards',
  'other heartbeats',
  'KiB sent',
];
console.log(`| ${headings.join(' | ')} |\n|${' --- |'.repeat(headings.length)}`);
for (const nodes of CLUSTER_SIZES) {
  await grow(cluster, nodes);
  const work = await measure(cluster, flags);
  const columns = [
    describe(work, ({ entries }) => entries / seconds),
    describe(work, ({ messages }) => messages / seconds),
    describe(work, ({ shardBeats }) => shardBeats / seconds),
    describe(work, ({ clusterBeats }) => clusterBeats / seconds),
    describe(work, ({ bytes }) => bytes / 1024 / seconds),
  ];
  console.log(`| ${nodes} | ${columns.join(' | ')} |`);
}
