import { expect, test, vi } from 'vitest';
import { Group } from '../../../src/node/group.ts';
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

test('a quiet group sends nothing until the next write', async () => {
  const { cluster, leaderId } = await startAsleep();
  const sent = [];
  cluster.network.intercept(({ group, message }) => {
    if (group === SHARD) sent.push(message.type);
  });
  await cluster.tick(5000);
  expect(sent).toEqual([]);
  await cluster.run(cluster.client(leaderId).put('key', 'again'));
  expect(sent).toContain('append');
});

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

test('a sleeping leader gives up a handover whose invitation is lost', async ({
  onTestFinished,
}) => {
  const open = vi.spyOn(Group, 'open');
  onTestFinished(() => open.mockRestore());
  const { cluster, raftOn, leaderId } = await startAsleep();
  const groups = await Promise.all(open.mock.results.map(({ value }) => value));
  cluster.network.intercept(({ message }) => (message.type === 'campaignNow' ? 'drop' : undefined));
  expect(groups.find(({ id, isLeader }) => id === SHARD && isLeader).transferLeadership()).toBe(
    true,
  );
  await cluster.tick(5000);
  const { role, isHandingOver } = raftOn(leaderId);
  expect([role, isHandingOver]).toEqual(['leader', false]);
});
