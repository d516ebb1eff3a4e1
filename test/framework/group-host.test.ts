import { readdir } from 'node:fs/promises';
import { isDeepStrictEqual } from 'node:util';
import { expect, test } from 'vitest';
import { succeeds } from '../../src/base/wait.ts';
import { GroupHost } from '../../src/framework/group-host/index.ts';
import { counter, PATIENT, QUICK_ELECTIONS, spreadOf, startHosts } from './hosts.ts';
import { hostStory } from './simulated-hosts.ts';

test('each group has a state of its own, and keeps it over a restart', async () => {
  const { nodes, open } = await startHosts(1);
  const [a, b] = await Promise.all([nodes[0].createGroup('a'), nodes[0].createGroup('b')]);
  expect([await a.propose(1), await b.propose(10), await a.propose(2)]).toEqual([1, 10, 3]);
  await nodes[0].stop();

  const host = await open(1);
  expect(await host.group('a').read(null, PATIENT)).toBe(3);
  expect(await (await host.createGroup('b')).read(null, PATIENT)).toBe(10);
});

test('a removed group is gone with its files, and its name starts afresh', async () => {
  const { nodes, root } = await startHosts(1, { snapshotAfterBytes: 1 });
  const [host] = nodes;
  const group = await host.createGroup('a');
  await group.propose(5);
  const { id } = await group.status();
  const files = async () =>
    (await readdir(`${root}/1/snapshots`)).filter((name) => name.startsWith(`${id}-`));
  await expect.poll(files).not.toEqual([]);

  await host.removeGroup('a');
  await expect(group.propose(1)).rejects.toMatchObject({ code: 'UNKNOWN_GROUP' });
  await expect.poll(files).toEqual([]);
  expect(await (await host.createGroup('a')).propose(1)).toBe(1);
});

test('a node that does not hold a group passes its calls on', async () => {
  const { nodes } = await startHosts(3, QUICK_ELECTIONS);
  await nodes[0].createGroup('far', { nodes: [2], ...PATIENT });
  const far = nodes[0].group('far');
  const totals = await Promise.all(Array.from({ length: 50 }, () => far.propose(1, PATIENT)));
  expect(totals.toSorted((a, b) => a - b)).toEqual(Array.from({ length: 50 }, (_, at) => at + 1));
  expect(await nodes[2].group('far').read(null, PATIENT)).toBe(50);
  expect(await far.status()).toMatchObject({ voters: [2], isPinned: true, local: undefined });
});

test('a replica moves off a node and back, under writes that each apply once', () =>
  hostStory(3, { snapshotAfterBytes: 2000, logTailEntries: 0 }, async ({ host, world }) => {
    const group = await host(1).createGroup('g', { nodes: [1, 2] });
    let [written, isOver] = [0, false];
    const writing = (async () => {
      for (; !isOver; await world.sleep(20)) expect(await group.propose(1)).toBe(++written);
    })();
    await world.sleep(1000);
    await group.addVoter(3);
    await group.removeVoter(1);
    expect(await group.status()).toMatchObject({ voters: [2, 3] });
    await group.addVoter(1);
    await group.removeVoter(2);
    await group.removeVoter(3);
    isOver = true;
    await writing;
    expect(await group.status()).toMatchObject({ voters: [1], leaderId: 1 });
    expect(await group.read(null)).toBe(written);
    await expect(group.removeVoter(1)).rejects.toThrow('last replica');
  }));

test('a move waits without limit when timeoutMs is undefined', () =>
  hostStory(3, {}, async ({ host, world }) => {
    const group = await host(1).createGroup('g', { nodes: [1] });
    const stop = world.network.intercept((sent) => (sent.group > 0 ? 'drop' : undefined));
    void world.sleep(6000).then(stop);
    await group.addVoter(2, { timeoutMs: undefined });
    expect(await group.status()).toMatchObject({ voters: [1, 2] });
  }));

test("looking up a group's name counts against the call's timeout", () =>
  hostStory(3, {}, async ({ host, world }) => {
    const [leader] = world.leaders();
    const behind = (leader % 3) + 1;
    const reconnect = world.network.intercept(({ to }) => (to === behind ? 'drop' : undefined));
    await host(leader).createGroup('g', { nodes: [leader] });
    world.network.intercept(({ to, group }) => (to === behind && group > 0 ? 'drop' : undefined));
    void world.sleep(1500).then(reconnect);
    const startMs = world.timeline.nowMs;
    await expect(host(behind).group('g').read(null, { timeoutMs: 3000 })).rejects.toThrow();
    expect(world.timeline.nowMs - startMs).toBeCloseTo(3000, -2);
  }));

test('shards spread to a node that joins, and off one that leaves', () =>
  hostStory(3, { shards: 4 }, async ({ host, join, until }) => {
    const keys = Array.from({ length: 40 }, (_, at) => `key ${at}`);
    await Promise.all(keys.map((key) => host(1).groupFor(key).propose(1)));
    await expect(host(1).drain(3)).rejects.toMatchObject({ code: 'UNSAFE_CHANGE' });

    const fourth = await join(4);
    const even = { replicas: { 1: 3, 2: 3, 3: 3, 4: 3 }, leaders: { 1: 1, 2: 1, 3: 1, 4: 1 } };
    await until(() => isDeepStrictEqual(spreadOf(fourth.groups()), even));
    await until(() => fourth.status().groups.held === 3 && fourth.status().groups.leading === 1);
    await expect(fourth.cluster.remove(2)).rejects.toThrow('drain it first');

    await host(2).leave(PATIENT);
    await until(() => isDeepStrictEqual(spreadOf(fourth.groups())?.replicas, { 1: 4, 3: 4, 4: 4 }));
    const totals = await Promise.all(
      fourth.groups().map(({ name }) => fourth.group(name).read(null)),
    );
    expect(totals.reduce((sum, total) => sum + total)).toBe(40);
  }));

test('the groups of a dead node are made whole once it is removed', () =>
  hostStory(4, { shards: 4 }, async ({ host, until, world }) => {
    await host(1).group('shard-1').propose(7);
    world.machines.get(2).losePower();
    await until(() => succeeds(host(1).cluster.remove(2)));
    await until(() =>
      isDeepStrictEqual(spreadOf(host(1).groups())?.replicas, { 1: 4, 3: 4, 4: 4 }),
    );
    expect(await host(4).group('shard-1').read(null)).toBe(7);
  }));

test('quiet groups sleep, and elect a new leader when theirs dies', () =>
  hostStory(3, { shards: 6 }, async ({ host, until, world }) => {
    const groupsOn = (id) => host(id).status().groups;
    await until(() => isDeepStrictEqual(groupsOn(1), { held: 6, leading: 2, asleep: 6 }));
    world.machines.get(3).losePower();
    await until(() => groupsOn(1).leading + groupsOn(2).leading === 6);
    expect(await host(1).group('shard-3').propose(1)).toBe(1);
  }));

test('a flooded group does not keep another waiting behind it', async () => {
  const { nodes } = await startHosts(1, {
    stateMachine: () => ({ ...counter(), apply: () => 0 }),
  });
  const [busy, quiet] = await Promise.all([
    nodes[0].createGroup('busy'),
    nodes[0].createGroup('quiet'),
  ]);
  await Promise.all([busy.propose(0), quiet.propose(0)]);
  let done = 0;
  const payload = new Uint8Array(256 * 1024);
  // Five times the bytes that one group may have in flight.
  const flood = Array.from({ length: 160 }, () =>
    busy.propose(payload, PATIENT).then(() => done++),
  );
  await quiet.propose(0, PATIENT);
  expect(done).toBeLessThan(128);
  await Promise.all(flood);
});

test('bad input is refused with its cause', async () => {
  const start = (options) =>
    GroupHost.start({ storage: 'memory', stateMachine: counter, ...options });
  await expect(start({ stateMachine: counter() })).rejects.toThrow(
    'a function that returns a new state machine',
  );
  await expect(start({ shards: 257 })).rejects.toThrow('at most 256');
  const { nodes, open } = await startHosts(1, { shards: 2 });
  const [host] = nodes;
  await expect(host.createGroup('a b')).rejects.toThrow('The name of a group');
  await expect(host.createGroup('shard-9')).rejects.toThrow('is reserved for a shard');
  await expect(host.createGroup('a', { nodes: [7] })).rejects.toMatchObject({
    code: 'UNKNOWN_MEMBER',
  });
  await expect(host.createGroup('a', { nodes: 1 })).rejects.toThrow('an array of node ids');
  await expect(host.group('none').read(null)).rejects.toMatchObject({ code: 'UNKNOWN_GROUP' });
  await host.stop();
  const reopened = open(1, { shards: 3 }).then((node) => node.waitReady(PATIENT));
  await expect(reopened).rejects.toThrow('the cluster has 2');
});
