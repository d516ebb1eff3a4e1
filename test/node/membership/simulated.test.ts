import { expect, test } from 'vitest';
import { SimulatedCluster } from '../../../src/testing/index.ts';

test('a release that is refused while its node does not lead goes through when it leads again', async () => {
  const cluster = await SimulatedCluster.start({
    electionTimeoutsMs: [300, 900, 900],
    engine: { forwarding: false },
  });
  await cluster.waitForLeader();
  const holder = cluster.client(1);
  const lock = await cluster.run(holder.lock('job'));
  await cluster.run(holder.cluster.transferLeadership(2));
  const release = lock.release();
  await cluster.tick(100);
  await cluster.run(cluster.client(2).cluster.transferLeadership(1));
  await cluster.run(release);
  expect(await cluster.run(holder.locks())).toEqual([]);
});

test('with forwarding off, a leader that hands over reports that it has', async () => {
  const cluster = await SimulatedCluster.start({
    electionTimeoutsMs: [300, 900, 900],
    engine: { forwarding: false },
  });
  await cluster.waitForLeader();
  await cluster.run(cluster.client(1).cluster.transferLeadership(3));
  expect(cluster.leader).toBe(3);
});

test('a learner with no log is not promoted, since a restart would then cost the quorum for good', async () => {
  const cluster = await SimulatedCluster.start({ nodes: 1 });
  await cluster.propose('key', 'old');
  const stopDropping = cluster.network.intercept(({ message }) =>
    message.type === 'append' ? 'drop' : undefined,
  );
  const learner = await cluster.join();
  const promotion = cluster.client(1, { timeoutMs: 2000 }).cluster.promote(learner);
  await expect(cluster.run(promotion)).rejects.toThrow('has none of the log yet');
  await cluster.restart(learner);
  stopDropping();
  await cluster.propose('key', 'new');
  expect((await cluster.run(cluster.client(learner).get('key'))).text()).toBe('new');
});
