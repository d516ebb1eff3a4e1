// A group goes on while a majority is well, whatever is wrong with the rest.
import { expect, test } from 'vitest';
import { SimulatedCluster } from '../../src/testing/index.ts';
import { laneOf, payloadBytes } from '../../src/transport/peer-messages.ts';
import { EAGER, Site } from '../support/site.ts';

const SHARD = 1;
const raftOn = (cluster, id, group) => cluster.machine(id).process.raft(group);

/** Puts one key after another for a while. Gives how many went in, and the longest wait for one. */
async function writeFor(cluster, id, durationMs) {
  const [kv, endMs] = [cluster.client(id, { timeoutMs: 50_000 }), cluster.nowMs + durationMs];
  const result = { count: 0, gapMs: 0 };
  while (cluster.nowMs < endMs) {
    const { nowMs } = cluster;
    await cluster.run(kv.put('key', ''));
    result.count++;
    result.gapMs = Math.max(result.gapMs, cluster.nowMs - nowMs);
    await cluster.tick(100);
  }
  return result;
}

const isAppend = ({ type }) => type === 'append';

test.each([
  [
    'are lost',
    (id) =>
      ({ from, message }) =>
        from === id && isAppend(message) ? 'drop' : undefined,
  ],
  [
    'take 10 s',
    (id) =>
      ({ from, message }) =>
        from === id && isAppend(message) ? { delayMs: 10_000 } : undefined,
  ],
  [
    'get no answer',
    (id) =>
      ({ to, message }) =>
        to === id && message.type === 'appendAccepted' ? 'drop' : undefined,
  ],
])('a leader whose appends %s is replaced, though its heartbeats pass', async (_, fault) => {
  const cluster = await SimulatedCluster.start();
  await cluster.propose('key', '');
  const stalled = cluster.leader;
  cluster.network.intercept(fault(stalled));
  const { gapMs } = await writeFor(cluster, (stalled % 3) + 1, 15_000);
  expect(cluster.leader).not.toBe(stalled);
  expect(gapMs).toBeLessThan(3500);
});

test.each([{}, { shards: 1 }])(
  'a leader that forwarded writes do not reach is replaced, though it has none of its own: %o',
  async (engine) => {
    const cluster = await SimulatedCluster.start({ engine });
    await cluster.propose('key', '');
    await cluster.tick(10_000);
    const [stalled] = cluster.world.leaders(engine.shards ? SHARD : 0);
    cluster.network.intercept(({ to, message }) =>
      to === stalled && laneOf(message) === 'data' ? 'drop' : undefined,
    );
    expect((await writeFor(cluster, (stalled % 3) + 1, 5000)).gapMs).toBeLessThan(5000);
  },
);

test('one follower whose writes do not reach the leader causes no election', async () => {
  const [site, one, two] = await Site.found(3);
  const { term } = await one.status();
  site.tap('forward', () => 'drop');
  await expect(site.run(two.kv.put('key', '', { timeoutMs: 20_000 }))).rejects.toThrow();
  expect(await one.status()).toMatchObject({ role: 'leader', term });
});

test('a leader gives way even if the voters that hear it are too few to elect another', async () => {
  const cluster = await SimulatedCluster.start({ electionTimeoutsMs: [300, 400, 500] });
  await cluster.propose('key', '');
  cluster.network.partition([1], [3]);
  cluster.network.intercept(({ from, message }) =>
    from === 1 && isAppend(message) ? 'drop' : undefined,
  );
  expect((await writeFor(cluster, 2, 10_000)).gapMs).toBeLessThan(4000);
});

test('a leader stays while the follower that its quorum needs is catching up', async () => {
  const cluster = await SimulatedCluster.start({ electionTimeoutsMs: [300, 400, 500] });
  const first = cluster.machine(1);
  const { instrumentation } = first.setup;
  first.setup = {
    ...first.setup,
    instrumentation: { ...instrumentation, options: { maxAppendBytes: 1, maxInflightAppends: 1 } },
  };
  await cluster.restart(1);
  await cluster.propose('key', '');
  const { leader } = cluster;
  const { term } = raftOn(cluster, leader);
  cluster.network.partition([3], [1, 2]);
  for (let count = 0; count < 100; count++) await cluster.propose('key', '');
  cluster.crash(2);
  cluster.network.intercept(({ message }) => (isAppend(message) ? { delayMs: 100 } : undefined));
  cluster.heal();
  expect((await writeFor(cluster, 1, 1)).gapMs).toBeGreaterThan(9000);
  expect([leader, raftOn(cluster, 1).term]).toEqual([1, term]);
});

/** Each link carries the messages of one type in their order, at so many bytes a millisecond. */
function narrow(site, type, bytesPerMs) {
  const freeAtMs = new Map();
  return site.tap(type, (message, { from, to }) => {
    const [link, { nowMs }] = [`${from} ${to}`, site.timeline];
    const startMs = Math.max(nowMs, freeAtMs.get(link) ?? 0);
    freeAtMs.set(link, startMs + payloadBytes(message) / bytesPerMs);
    return { delayMs: freeAtMs.get(link) - nowMs };
  });
}

test('and while that follower gets a snapshot', async () => {
  const [site, one, , three, four, five] = await Site.found(5, EAGER);
  const { term } = await one.status();
  three.kill();
  await site.tick(1500);
  await site.fill(400, one, 50);
  for (const host of [four, five]) host.kill();
  narrow(site, 'snapshotChunk', 16);
  await three.start();
  const startMs = site.timeline.nowMs;
  await site.run(one.kv.put('key', '', { timeoutMs: 59_000 }));
  expect(site.timeline.nowMs - startMs).toBeGreaterThan(9000);
  expect(await one.status()).toMatchObject({ role: 'leader', term });
});

test('a follower that is catching up does not excuse a leader whose appends miss another', async () => {
  const [site, one, , three] = await Site.found(3);
  three.kill();
  for (let count = 0; count < 60; count++) await site.run(one.kv.put('key', 'x'.repeat(100_000)));
  site.network.intercept(({ from, to, message }) =>
    from === 1 && to === 2 && isAppend(message) ? 'drop' : undefined,
  );
  narrow(site, 'append', 500);
  await three.start();
  one.kv.put('key', '').catch(() => {});
  await site.tick(4000);
  expect(site.leader.id).toBe(2);
});

test('a leader stays while a burst of writes passes steadily through links of 200 kB a second', async () => {
  const [site, one] = await Site.found(3);
  const { term } = await one.status();
  narrow(site, 'append', 200);
  const puts = [];
  for (let count = 0; count < 60; count++) {
    puts.push(one.kv.put('key', 'x'.repeat(20_000), { timeoutMs: 59_000 }));
    await site.tick(2);
  }
  await site.run(Promise.all(puts));
  expect(await one.status()).toMatchObject({ role: 'leader', term });
});

test('where every link is too slow for the first wait, leaders wait longer until one commits', async () => {
  const cluster = await SimulatedCluster.start();
  await cluster.propose('key', '');
  cluster.network.intercept(({ message }) => (isAppend(message) ? { delayMs: 4000 } : undefined));
  await cluster.run(cluster.client(1, { timeoutMs: 59_000 }).put('key', ''));
  expect(raftOn(cluster, 1).term).toBeLessThan(10);
});

test('a large write gets through links of 200 kB a second, though small ones commit at once', async () => {
  const cluster = await SimulatedCluster.start();
  await cluster.propose('key', '');
  cluster.network.intercept(({ message }) => {
    const bytes = message.entries?.reduce((sum, { data }) => sum + data.length, 0) ?? 0;
    return { delayMs: bytes / 200 };
  });
  await cluster.run(cluster.client(1, { timeoutMs: 20_000 }).put('key', 'x'.repeat(1_000_000)));
  expect(raftOn(cluster, 1).term).toBeLessThan(5);
});

async function oneShard(options = {}) {
  const cluster = await SimulatedCluster.start({
    ...options,
    engine: { shards: 1, ...options.engine },
  });
  await cluster.propose('key', '');
  await cluster.tick(3000);
  return { cluster, preferred: cluster.world.leaders(SHARD)[0] };
}

test('a shard is not handed back to a preferred leader that gets its entries late', async () => {
  const { cluster, preferred } = await oneShard();
  const other = (preferred % 3) + 1;
  const usual = await writeFor(cluster, other, 10_000);
  cluster.crash(preferred);
  await cluster.run(cluster.client(other).put('key', ''));
  cluster.network.intercept(({ to, group, message }) =>
    to === preferred && group === SHARD && isAppend(message) ? { delayMs: 10_000 } : undefined,
  );
  await cluster.restart(preferred);
  expect((await writeFor(cluster, other, 30_000)).count).toBeGreaterThan(2.8 * usual.count);
});

test('a preferred leader that stalls gets its shard back ever more rarely', async () => {
  const { cluster, preferred } = await oneShard();
  cluster.network.intercept(({ from, group, message }) =>
    from === preferred && group === SHARD && isAppend(message) ? 'drop' : undefined,
  );
  const { count, gapMs } = await writeFor(cluster, (preferred % 3) + 1, 100_000);
  expect(gapMs).toBeLessThan(3500);
  expect(count).toBeGreaterThan(750);
});

test('a sleeping shard readmits a wiped replica that is slow to learn of it', async () => {
  const { cluster } = await oneShard({ nodes: 4 });
  await cluster.run(cluster.client(1).cluster.drain(3, { timeoutMs: 50_000 }));
  await cluster.tick(10_000);
  const wiped = cluster.machine(4);
  wiped.wipe();
  await cluster.tick(1000);
  const mend = cluster.network.intercept(({ to, group, message }) =>
    to === 4 && group === 0 && isAppend(message) ? 'drop' : undefined,
  );
  await cluster.restart(4);
  await cluster.tick(2000);
  mend();
  await cluster.tick(15_000);
  expect(raftOn(cluster, 4, SHARD).lastIndex).toBeGreaterThan(0);

  cluster.machine(2).wipe();
  await cluster.restart(2);
  expect((await cluster.run(cluster.client(1).get('key'))).version).toBe(1);
});

test('a replica that moves can vote by the time that it is promoted', async () => {
  const cluster = await SimulatedCluster.start({
    nodes: 1,
    engine: { shards: 2, replicationFactor: 1 },
  });
  const first = cluster.machine(1);
  first.setup = { ...first.setup, instrumentation: { options: { maxAppendBytes: 1 } } };
  first.disk.latencyMs = (operation) => (operation === 'flush' ? 13 : 0.05);
  await cluster.restart(1);
  await cluster.propose('key', '');
  const kv = cluster.client(1);
  // Writes that share a flush with the admission, so that both commit at once.
  cluster.world.trace.onReach('membership appended', () => {
    for (const group of [1, 2]) first.process.instance.write(group, 1000).catch(() => {});
  });
  const keepBusy = () => {
    kv.put('key', '').catch(() => {});
    if (cluster.nowMs < 4000) cluster.world.timeline.after(5, keepBusy);
  };
  keepBusy();
  const since = new Map();
  const mend = cluster.network.intercept(({ to, group, message }) => {
    if (to !== 2 || group === 0 || !isAppend(message) || message.entries.length === 0)
      return undefined;
    const { sinceIndex } = raftOn(cluster, 1, group).membership.members.at(-1);
    if (!since.has(group)) since.set(group, sinceIndex);
    // The leader counts from when it wrote the admission.
    return message.previous.index >= since.get(group) ? 'drop' : undefined;
  });
  await cluster.join();
  await cluster.tickUntil(() =>
    [...since.keys()].some((group) => raftOn(cluster, 1, group).membership.voters.includes(2)),
  );
  cluster.partition([1]);
  await cluster.tick(2000);
  mend();
  cluster.heal();
  expect(await cluster.run(kv.count({ prefix: 'key' }, { timeoutMs: 30_000 }))).toBe(1);
});

test('a promise outlasts a restart with a shorter timeout, so a lease read is never stale', async () => {
  const cluster = await SimulatedCluster.start({ engine: { electionTimeoutMs: 5000 } });
  await cluster.propose('key', 'old');
  const { leader } = cluster;
  const [one, other] = [1, 2, 3].filter((id) => id !== leader);
  const leaseRead = () =>
    cluster.client(leader, { timeoutMs: 100 }).get('key', { consistency: 'lease' });
  const shorten = (id) => {
    const machine = cluster.machine(id);
    machine.setup = {
      ...machine.setup,
      options: { ...machine.setup.options, electionTimeoutMs: 500 },
    };
    return cluster.restart(id);
  };
  await shorten(one);
  await cluster.run(leaseRead());
  cluster.partition([leader]);
  await shorten(other);
  expect((await cluster.run(leaseRead())).text()).toBe('old');

  await cluster.run(cluster.client(one, { timeoutMs: 30_000 }).put('key', 'new'));
  await expect(cluster.run(leaseRead())).rejects.toMatchObject({ code: 'CLUSTER_UNAVAILABLE' });

  // Once the long promises have run out, a restart no longer waits for them.
  cluster.crash(leader);
  await cluster.tick(6000);
  await cluster.restart(one);
  await cluster.restart(other);
  await cluster.run(cluster.client(one, { timeoutMs: 2000 }).put('key', 'newer'));
});

test.each([
  ['ahead', 365],
  ['behind', -365],
])('a clock that was a year %s keeps no new client out of a shard', async (_, days) => {
  const cluster = await SimulatedCluster.start({ engine: { shards: 1 } });
  const restartAll = async () => {
    for (const id of [1, 2, 3]) await cluster.restart(id);
  };
  for (const machine of cluster.world.machines.values())
    machine.setup = { ...machine.setup, instrumentation: { requestTableBytes: 5000 } };
  await restartAll();
  const putByNewClients = async (id) => {
    for (let count = 0; count < 30; count++) await cluster.run(cluster.client(id).put('key', ''));
  };
  cluster.machine(2).process.clock.stepWallClock(days * 86_400_000);
  await putByNewClients(2);
  await putByNewClients(1);
  // Now only the shard's table remembers the wrong time.
  for (const id of [1, 2, 3]) cluster.crash(id);
  await restartAll();
  await cluster.run(cluster.client(3).get('key'));
  await putByNewClients(3);
  expect((await cluster.run(cluster.client(1).get('key'))).version).toBe(90);
});
