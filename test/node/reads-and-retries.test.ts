import { expect, test } from 'vitest';
import { silentLogger } from '../../src/platform/logger.ts';
import { SimulatedCluster } from '../../src/testing/index.ts';
import { storeSubject } from '../../src/testing/simulator/subjects/store-subject.ts';
import { ProcessClock } from '../../src/testing/world/process-clock.ts';
import { Site } from '../support/site.ts';

async function ledByOne() {
  const cluster = await SimulatedCluster.start({ electionTimeoutsMs: [300, 400, 900] });
  await cluster.propose('key', 'old');
  await cluster.tick(150);
  // The first asks the followers for a lease.
  await cluster.run(leaseRead(cluster));
  return cluster;
}

const leaseRead = (cluster) =>
  cluster.client(1, { timeoutMs: 50 }).get('key', { consistency: 'lease' });

test('a leader serves a lease read alone, until it is paused for longer than the lease', async () => {
  const cluster = await ledByOne();
  const { clock } = cluster.machine(1).process;
  cluster.partition([1]);
  expect((await leaseRead(cluster)).text()).toBe('old');
  clock.pause();
  await cluster.run(cluster.client(2).put('key', 'new'));
  clock.resume();
  // Before any of its timers has run, it still believes that it leads.
  expect(cluster.leaderCount).toBe(2);
  await expect(cluster.run(leaseRead(cluster))).rejects.toThrow('No answer within 50 ms');
});

test('a wall clock that steps back does not lengthen a lease', async () => {
  const cluster = await ledByOne();
  cluster.partition([1]);
  cluster.machine(1).process.clock.stepWallClock(-3_600_000);
  await cluster.run(cluster.client(2).put('key', 'new'));
  expect(cluster.leaderCount).toBe(2);
  await expect(cluster.run(leaseRead(cluster))).rejects.toThrow('No answer within 50 ms');
});

test('heartbeat replies that waited out a pause do not renew the lease', async () => {
  const cluster = await ledByOne();
  const { clock } = cluster.machine(1).process;
  const isReply = ({ message }) => message.type === 'heartbeatReply';
  await cluster.tickUntil(() => cluster.pendingMessages.filter(isReply).length === 2);
  clock.pause();
  cluster.partition([1]);
  await cluster.run(cluster.client(2).put('key', 'new'));
  clock.resume();
  await cluster.tick(1);
  expect(cluster.pendingMessages.filter((each) => isReply(each) && each.to === 1)).toEqual([]);
  await expect(cluster.run(leaseRead(cluster))).rejects.toThrow('No answer within 50 ms');
});

test('a restarted node does not take the reply to a read of its earlier run', async () => {
  const cluster = await ledByOne();
  const isReply = ({ message }) => message.type === 'readReply';
  const stopDelaying = cluster.network.intercept((each) =>
    isReply(each) ? { delayMs: 600 } : undefined,
  );
  cluster
    .client(3)
    .get('key')
    .catch(() => {});
  await cluster.tickUntil(() => cluster.pendingMessages.some(isReply));
  stopDelaying();
  cluster.crash(3);

  // From here on node 3 gets no entries, and no reply but the late one.
  const mend = cluster.network.intercept((each) =>
    each.to === 3 && (isReply(each) || each.message.type === 'append') ? 'drop' : undefined,
  );
  await cluster.propose('key', 'new');
  await cluster.restart(3);
  await cluster.tick(150);
  const read = cluster.client(3).get('key');
  await cluster.tick(10);
  expect(cluster.pendingMessages.filter(isReply)).toHaveLength(1);
  await cluster.tick(600);
  mend();
  expect((await cluster.run(read)).text()).toBe('new');
});

test('no more reads wait than maxWaitingCalls allows', async () => {
  const [site, one] = await Site.found(3, { maxWaitingCalls: 2 });
  site.isolate(one);
  const read = () => one.kv.get('key', { timeoutMs: 100 }).catch(({ message }) => message);
  const messages = await site.run(Promise.all([read(), read(), read()]));
  expect(messages.map((each) => each.includes('maxWaitingCalls'))).toEqual([false, false, true]);
});

function remoteClient({ world }) {
  const clock = new ProcessClock(world.timeline);
  return storeSubject.connect({
    platform: { clock, random: world.dice.random, logger: silentLogger },
    dial: world.pipes.dialer(clock),
    endpoints: [...world.machines.values()].map(({ clientAddress }) => clientAddress),
    followLeader: true,
    timeoutMs: 30_000,
  });
}

test.each([
  ['the connection breaks', (cluster) => cluster.world.pipes.reset('node-1:2379')],
  ['the leader is killed', (cluster) => cluster.machine(1).kill()],
  [
    'every node loses power',
    async (cluster) => {
      for (const id of [1, 2, 3]) cluster.crash(id);
      for (const id of [1, 2, 3]) await cluster.restart(id);
    },
  ],
])('a swap whose reply is lost when %s applies once, and reports success', async (_, loseReply) => {
  const cluster = await ledByOne();
  const client = remoteClient(cluster);
  await cluster.run(client.get('key'));
  const safety = cluster.world.safety.of(0);
  const before = safety.commitIndex;
  const swap = client.compareAndSwap('key', 'old', 'new');
  await cluster.tickUntil(() => safety.commitIndex > before);
  await loseReply(cluster);
  expect(await cluster.run(swap)).toEqual({ swapped: true, revision: 3 });
  expect(safety.commitIndex).toBeGreaterThan(before + 1);
  expect(await cluster.run(client.get('key'))).toMatchObject({ version: 2, revision: 3 });
});
