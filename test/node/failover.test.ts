// How soon a leader is replaced. All times are simulated.
import { expect, test } from 'vitest';
import { SimulatedCluster } from '../../src/testing/index.ts';
import { story } from '../kv/story.ts';

const termOf = (cluster, id) => cluster.machine(id).process.raft().term;

async function led(options) {
  const cluster = await SimulatedCluster.start(options);
  await cluster.propose('key', 'old');
  // Past the promises that a node is taken to have made before its start.
  await cluster.tick(1000);
  const { leader } = cluster;
  return { cluster, leader, follower: (leader % 3) + 1 };
}

async function msToWrite(cluster, id) {
  const { nowMs } = cluster;
  await cluster.run(cluster.client(id).put('key', 'new'));
  return cluster.nowMs - nowMs;
}

test.each([3, 5, 7])(
  '%i nodes replace a killed leader in one term, and a tenth of a second',
  async (nodes) => {
    for (let seed = 1; seed <= 5; seed++) {
      const { cluster, leader, follower } = await led({ nodes, seed });
      const term = termOf(cluster, leader);
      // Some followers then have an entry that others lack.
      cluster.network.cut(leader, seed);
      void cluster.client(leader).put('last', '');
      await cluster.tick(5);
      cluster.heal();
      cluster.machine(leader).kill();
      expect(await msToWrite(cluster, follower)).toBeLessThan(100);
      expect(termOf(cluster, follower)).toBe(term + 1);
    }
  },
);

test('with slow disks, the election still takes one term', async () => {
  const { cluster, leader, follower } = await led();
  const term = termOf(cluster, leader);
  for (const id of [1, 2, 3])
    cluster.machine(id).disk.latencyMs = (operation) => (operation === 'flush' ? 55 : 0.1);
  cluster.machine(leader).kill();
  await msToWrite(cluster, follower);
  expect(termOf(cluster, follower)).toBe(term + 1);
});

test('a remote client moves to the new leader as soon', () =>
  story({}, async ({ cluster, remote, sleep }) => {
    const kv = remote();
    await kv.put('key', '');
    await sleep(1000);
    const { nowMs } = cluster;
    cluster.machine(cluster.leader).kill();
    await kv.put('key', '');
    expect(cluster.nowMs - nowMs).toBeLessThan(120);
  }));

test('it leaves a frozen leader as soon as the others have elected another', () =>
  story({}, async ({ cluster, remote, sleep, until }) => {
    const [kv, { leader }] = [remote(), cluster];
    await kv.put('key', '');
    await sleep(1000);
    cluster.machine(leader).process.clock.pause();
    const put = kv.put('key', '');
    await until(() => cluster.leader !== leader);
    const { nowMs } = cluster;
    await put;
    expect(cluster.nowMs - nowMs).toBeLessThan(100);
  }));

test('a sleeping shard replaces a killed leader as soon', async () => {
  const { cluster } = await led({ engine: { shards: 1 } });
  await cluster.tick(10_000);
  const [leader] = cluster.world.leaders(1);
  cluster.machine(leader).kill();
  expect(await msToWrite(cluster, (leader % 3) + 1)).toBeLessThan(150);
});

test('while lease reads are being made, the followers first wait for the lease to end', async () => {
  const { cluster, leader, follower } = await led();
  await cluster.run(cluster.client(leader).get('key', { consistency: 'lease' }));
  cluster.network.reportGone(leader);
  cluster.partition([leader]);
  const waitedMs = await msToWrite(cluster, follower);
  expect(waitedMs).toBeGreaterThan(400);
  expect(waitedMs).toBeLessThan(700);
});

test('a follower that took its leader for gone, and then heard from it, keeps its new promise', async () => {
  const { cluster, leader, follower } = await led();
  await cluster.run(cluster.client(leader).get('key', { consistency: 'lease' }));
  cluster.network.reportGone(leader);
  await cluster.tick(30);
  await cluster.run(cluster.client(leader).get('key'));
  cluster.partition([leader]);
  expect(await msToWrite(cluster, follower)).toBeGreaterThan(500);
});

test('some time after the last lease read, they do not', async () => {
  const { cluster, leader, follower } = await led();
  await cluster.run(cluster.client(leader).get('key', { consistency: 'lease' }));
  await cluster.tick(6000);
  cluster.machine(leader).kill();
  expect(await msToWrite(cluster, follower)).toBeLessThan(100);
});

test('a leader of the first release always counts as holding a lease', async () => {
  const { cluster, leader, follower } = await led();
  cluster.network.intercept(({ message }) => void delete message.waivesPromise);
  await cluster.tick(200);
  cluster.machine(leader).kill();
  expect(await msToWrite(cluster, follower)).toBeGreaterThan(390);
});

test('one follower that has lost its connection to the leader causes no election', async () => {
  const { cluster, leader, follower } = await led();
  const term = termOf(cluster, leader);
  cluster.network.reportGone(leader, [follower]);
  cluster.network.partition([leader], [follower]);
  await cluster.tick(5000);
  expect([cluster.leader, termOf(cluster, follower)]).toEqual([leader, term]);
});
