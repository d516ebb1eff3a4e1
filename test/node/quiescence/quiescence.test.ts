import { expect, test } from 'vitest';
import { SimulatedCluster } from '../../../src/testing/index.ts';

const SHARD = 1;

/** Three nodes with one shard, which has been quiet for long enough to sleep. */
async function startAsleep() {
  const cluster = await SimulatedCluster.start({ engine: { shards: 1 } });
  await cluster.propose('key', 'value');
  await cluster.tick(10_000);
  const raftOn = (id) => cluster.machine(id).process.raft(SHARD);
  const { leaderId, term } = raftOn(1);
  const followers = [1, 2, 3].filter((id) => id !== leaderId);
  return { cluster, raftOn, leaderId, term, followers };
}

test('a sleeping group holds no election when one link to its leader is cut', async () => {
  const { cluster, raftOn, leaderId, term, followers } = await startAsleep();
  cluster.network.partition([leaderId], [followers[0]]);
  await cluster.tick(20_000);
  expect([1, 2, 3].map((id) => raftOn(id).term)).toEqual([term, term, term]);
});

test('a sleeping group holds no election when a follower has missed the call to sleep', async () => {
  const { cluster, raftOn, leaderId, term, followers } = await startAsleep();
  cluster.network.intercept(({ to, message }) =>
    to === followers[0] && message.type === 'sleep' ? 'drop' : undefined,
  );
  await cluster.run(cluster.client(leaderId).put('key', 'again'));
  await cluster.tick(20_000);
  expect([1, 2, 3].map((id) => raftOn(id).term)).toEqual([term, term, term]);
});

test('a node that stops hands over the groups that sleep', async () => {
  const { cluster, raftOn, leaderId, followers } = await startAsleep();
  cluster.machine(leaderId).stop();
  await cluster.tick(200);
  expect(followers.map((id) => raftOn(id).role)).toContain('leader');
});
