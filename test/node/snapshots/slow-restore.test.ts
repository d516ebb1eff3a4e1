// A follower that has stored a large snapshot takes the log at once, long before it can apply it.
import { expect, test } from 'vitest';
import { SimulatedCluster } from '../../../src/testing/index.ts';
import { SHORT_LOG } from '../../kv/story.ts';

/** Node 1 leads. Node 2 would be the next to, and restores a snapshot until `finish` is called. */
async function withRestoringVoter() {
  let finish;
  const finished = new Promise((resolve) => (finish = resolve));
  const cluster = await SimulatedCluster.start({
    electionTimeoutsMs: [300, 400, 900],
    engine: SHORT_LOG,
    stateMachine: (id) => ({
      total: 0,
      apply() {
        return ++this.total;
      },
      snapshot() {
        return Buffer.from(String(this.total));
      },
      async restore(bytes) {
        this.isRestoring = true;
        if (id === 2) await finished;
        this.total = Number(Buffer.from(bytes).toString());
      },
    }),
  });
  await cluster.run(cluster.node(1).propose(''));
  cluster.partition([2]);
  for (let count = 0; count < 30; count++) {
    await cluster.run(cluster.node(1).propose('x'.repeat(500)));
    await cluster.tick(100);
  }
  cluster.heal();
  await cluster.tickUntil(() => cluster.stateMachine(2).isRestoring);
  await cluster.tick(3000);
  return { cluster, finish };
}

test('the leadership is not transferred to a voter until it has restored its snapshot', async () => {
  const { cluster, finish } = await withRestoringVoter();
  const transfer = () => cluster.run(cluster.node(1).cluster.transferLeadership(2));
  await expect(transfer()).rejects.toMatchObject({
    code: 'UNSAFE_CHANGE',
    message: 'Node 2 is still catching up from a snapshot',
  });
  finish();
  await transfer();
  expect(await cluster.run(cluster.node(2).propose(''))).toBe(32);
});

test('a leader that stops passes over a voter that is restoring a snapshot', async () => {
  const { cluster } = await withRestoringVoter();
  await cluster.run(cluster.node(1).stop());
  await cluster.tick(100);
  expect(cluster.leader).toBe(3);
  expect(cluster.trace).not.toContain('2 leads');
});

test('a voter that is elected while it restores a snapshot hands over', async () => {
  const { cluster } = await withRestoringVoter();
  cluster.partition([1]);
  await cluster.tickUntil(() => cluster.leader === 2);
  await cluster.tick(500);
  expect(cluster.leader).toBe(3);
  expect(await cluster.run(cluster.node(3).propose(''))).toBe(32);
});
