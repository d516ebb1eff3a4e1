import { expect, test, vi } from 'vitest';
import { Group } from '../../src/node/group.ts';
import { putRequest } from '../../src/protocol/requests.ts';
import { Balancer } from '../../src/shard/placement/balancer.ts';
import { SimulatedCluster } from '../../src/testing/index.ts';
import { story } from '../kv/story.ts';

const KEYS = Array.from({ length: 12 }, (_, at) => `key/${at}`);

async function placements(cluster) {
  return (await cluster.run(cluster.client(cluster.leader).cluster.status())).groups;
}

async function until(cluster, isSo) {
  await cluster.waitForLeader();
  for (let left = 600; !isSo(await placements(cluster)); left--) {
    if (left === 0) throw new Error(`It never came to that:\n${cluster.trace}`);
    await cluster.tick(100);
  }
}

const holds = (id) => (groups) =>
  groups.some(({ voters }) => voters.includes(id)) &&
  groups.every(({ joining, leaving }) => joining.length + leaving.length === 0);

test('a learner that is down for long is not removed while it has the only copy of a shard', async () => {
  const cluster = await SimulatedCluster.start({
    engine: { shards: 4, replicationFactor: 1, removeLearnerAfterMs: 2000 },
  });
  const learner = await cluster.join();
  await until(cluster, holds(learner));
  for (const key of KEYS) await cluster.propose(key, 'kept');

  cluster.crash(learner);
  await cluster.tick(6000);
  await cluster.restart(learner);
  const entries = await cluster.run(cluster.client(1).getMany(KEYS));
  expect(entries.map((entry) => entry?.text())).toEqual(KEYS.map(() => 'kept'));
});

test('a node is not removed just before it is given a shard', async () => {
  const cluster = await SimulatedCluster.start({
    electionTimeoutsMs: [300, 900, 900],
    engine: { shards: 3, replicationFactor: 1 },
  });
  await cluster.waitForLeader();
  await expect(cluster.run(cluster.client(1).cluster.remove(3))).rejects.toThrow('drain it first');
});

test('a node that is down is not removed while a group that it is leaving still needs its vote', async () => {
  const cluster = await SimulatedCluster.start({
    electionTimeoutsMs: [300, 900, 900],
    engine: { shards: 3, replicationFactor: 1 },
  });
  await until(cluster, holds(3));
  const { cluster: operator } = cluster.client(1);
  await cluster.run(operator.drain(3));
  while (!(await placements(cluster)).some(({ leaving }) => leaving.includes(3)))
    await cluster.tick(1);
  cluster.crash(3);
  await cluster.tick(2000);
  await expect(cluster.run(operator.remove(3))).rejects.toThrow('no live majority');
});

test('a node lets go of a replica that has moved away', async ({ onTestFinished }) => {
  const cluster = await SimulatedCluster.start({ engine: { shards: 3, replicationFactor: 1 } });
  await until(cluster, holds(3));
  await cluster.run(cluster.client(1).cluster.drain(3));
  await until(cluster, (groups) => holds(1)(groups) && !holds(3)(groups));
  await cluster.tick(2000);
  const tick = vi.spyOn(Group.prototype, 'tick');
  onTestFinished(() => tick.mockRestore());
  await cluster.tick(100);
  // The main group on each node, and one replica of each shard.
  expect(new Set(tick.mock.contexts).size).toBe(3 + 3);
});

test('a client writes on when the wall clocks leap days ahead and are then put right', () =>
  story({ shards: 2 }, async ({ cluster, remote }) => {
    const stepDays = (days) => {
      for (const id of [1, 2, 3])
        cluster.machine(id).process.clock.stepWallClock(days * 86_400_000);
    };
    const kv = remote({ timeoutMs: 3000 });
    stepDays(2);
    for (const key of KEYS) await kv.put(key, 'ahead');
    stepDays(-2);
    const fromNoNode = { client: 'other', sequence: 1, oldestPending: 1, sinceIndex: 2 ** 50 };
    await expect(
      kv.scope.context.caller.call(putRequest('k', ''), {}, undefined, fromNoNode),
    ).rejects.toThrow('more than a day ahead of the clock');
    await kv.put('k', 'put right');
    expect((await kv.get('k')).text()).toBe('put right');
  }));

test('a write that was stamped by a clock days ahead ends once every node has forgotten that time', () =>
  story({ shards: 2 }, async ({ cluster, remote, restart, sleep }) => {
    const kv = remote({ timeoutMs: Number.POSITIVE_INFINITY });
    cluster.machine(1).process.clock.stepWallClock(2 * 86_400_000);
    await sleep(2000);
    await kv.put('k', 'ahead');
    for (const id of [1, 2, 3]) cluster.crash(id);
    const stamped = kv.put('k', 'stamped').catch(({ code }) => code);
    await sleep(1000);
    await restart(1, 2, 3);
    expect(await Promise.race([stamped, sleep(10_000)])).toBe('OUTCOME_UNKNOWN');
    await kv.put('k', 'put right');
  }));

test('no shard is founded on a learner that has had none of the log', async () => {
  const cluster = await SimulatedCluster.start({ engine: { shards: 4, replicationFactor: 1 } });
  const plan = vi.spyOn(Balancer.prototype, 'review').mockImplementation(() => {});
  const mend = cluster.network.intercept(({ to }) => (to === 4 ? 'drop' : undefined));
  await cluster.waitForLeader();
  await cluster.join();
  plan.mockRestore();
  await cluster.tick(1000);
  await cluster.restart(4);
  mend();
  expect(await cluster.run(cluster.client(1).count({ prefix: '' }))).toBe(0);
});

test('a dead node is not removed while a fellow replica has lost its data', async () => {
  // The second shard stays well, and vouches that access control is off.
  const cluster = await SimulatedCluster.start({ nodes: 5, engine: { shards: 2 } });
  await cluster.propose('key', 'value');
  await cluster.tick(3000);
  const [leader] = cluster.world.leaders(1);
  const { voters } = cluster.machine(leader).process.raft(1).membership;
  const [kept, dead, wiped] = voters;
  cluster.crash(dead);
  cluster.machine(wiped).wipe();
  await cluster.restart(wiped);
  await cluster.tick(5000);
  const kv = cluster.client(kept, { timeoutMs: 30_000 });
  await expect(cluster.run(kv.cluster.remove(dead))).rejects.toThrow('no live majority');
  await cluster.restart(dead);
  expect((await cluster.run(kv.get('key'))).text()).toBe('value');
});
