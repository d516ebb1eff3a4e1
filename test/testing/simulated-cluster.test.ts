import { expect, test } from 'vitest';
import { SimulatedCluster } from '../../src/testing/index.ts';

test.each([1, 2, 3])('with the shortest fixed timeout, node %i wins', async (winner) => {
  const electionTimeoutsMs = [1, 2, 3].map((id) => (id === winner ? 300 : 600));
  const cluster = await SimulatedCluster.start({ electionTimeoutsMs });
  await cluster.tick(250);
  expect(cluster.leader).toBeUndefined();
  await cluster.tick(150);
  expect([cluster.leader, cluster.leaderCount, cluster.quorumSize]).toEqual([winner, 1, 2]);
});

test('a leader that is cut off is replaced, and catches up once healed', async () => {
  const cluster = await SimulatedCluster.start({ electionTimeoutsMs: [300, 350, 900, 900, 900] });
  await cluster.propose('key', 'old');
  await cluster.tick(10);
  cluster.partition([1]);
  await cluster.tickUntil(() => cluster.leaderCount === 2);
  expect(cluster.leader).toBe(2);
  await cluster.propose('key', 'new');
  cluster.heal();
  expect((await cluster.run(cluster.client(1).get('key'))).text()).toBe('new');
  expect(cluster.trace).toContain('2 leads term 3');
});

test('messages wait in plain view until time passes', async () => {
  const cluster = await SimulatedCluster.start({ latencyMs: 10 });
  await cluster.propose('key', 'old');
  const appends = () => cluster.pendingMessages.filter(({ message }) => message.type === 'append');
  await cluster.tick(30);
  void cluster.client(cluster.leader).put('key', 'new');
  await cluster.tick(1);
  expect(appends()).toHaveLength(2);
  await cluster.tick(10);
  expect(appends()).toEqual([]);
});

test('with a majority crashed there is no leader until one restarts', async () => {
  const cluster = await SimulatedCluster.start();
  await cluster.propose('key', 'value');
  for (const id of [1, 2]) cluster.crash(id);
  await cluster.tick(2000);
  await expect(cluster.waitForLeader()).rejects.toThrow('No single leader emerged');
  expect(() => cluster.client(1)).toThrow('Node 1 is not running');
  await cluster.restart(1);
  expect((await cluster.run(cluster.client(1).get('key'))).text()).toBe('value');
});

test('a node that comes back without what it acknowledged is found out', async () => {
  const cluster = await SimulatedCluster.start({ electionTimeoutsMs: [300, 600, 600] });
  await cluster.propose('key', 'value');
  await cluster.tick(1000);
  const log = cluster.machine(2).disk.file('/data/wal/000000000001.log');
  const before = log.durableBytes;
  await cluster.propose('key', 'lost');
  await cluster.tick(10);
  log.write(0, before);
  await expect(cluster.restart(2).then(() => cluster.tick())).rejects.toThrow(
    /2 acknowledged entry \d+ of term 2, and has come back without it/,
  );
});

test.each([
  [{ nodes: 0 }, '1 to 9 nodes'],
  [{ nodes: 3, electionTimeoutsMs: [300] }, 'a number for each of 3 nodes'],
  [{ latencyMs: -1 }, 'latencyMs must be 0 or more'],
  [{ engine: { heartbeatMs: 400 } }, 'three times heartbeatMs'],
])('%j is refused', async (options, problem) => {
  await expect(SimulatedCluster.start(options)).rejects.toThrow(problem);
});
