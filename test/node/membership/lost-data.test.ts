import { expect, test } from 'vitest';
import { repairNode } from '../../../src/admin/repair.ts';
import { EAGER, Site } from '../../support/site.ts';

test('a wiped founder is demoted, readmitted as a learner, filled and promoted', async () => {
  const [site, one, , three] = await Site.found(3, EAGER);
  await site.fill(100);
  three.wipe();
  await three.start();
  expect(await three.contents()).toEqual(site.written);
  await site.tick(2000);
  const steps = one.logged.filter(({ member }) => member === 3).map(({ message }) => message);
  expect(steps).toEqual([
    'demoting a voter that lost its data',
    'readmitting a node that lost its data, as a learner',
    'promoting a learner',
  ]);
  one.kill();
  await site.fill(1, three);
});

test('a wiped node does not help to elect one that lacks a write which it acknowledged', async () => {
  const [site, one, two, three] = await Site.found(3);
  site.isolate(two);
  await site.fill(1);
  one.kill();
  three.wipe();
  await three.start();
  site.network.heal();
  await site.tick(10_000);
  expect(site.leader).toBeUndefined();
  await one.start();
  for (const host of [one, two, three]) expect(await host.contents()).toEqual(site.written);
});

test('two wiped founders of three do not found the cluster again while the third answers', async () => {
  const [site, one, two] = await Site.found(3);
  await site.fill(1);
  for (const host of [one, two]) host.wipe();
  for (const host of [one, two]) await host.start();
  await expect(site.run(one.kv.put('lost', ''))).rejects.toMatchObject({
    code: 'CLUSTER_UNAVAILABLE',
  });
  expect(one.count('this node has lost its data, and waits to be readmitted')).toBe(1);
});

test('two wiped founders wait for a leader that is slow to reach them, and lose nothing', async () => {
  const [site, one, two, three] = await Site.found(3);
  await site.join();
  await site.join();
  await site.tick(2000);
  await site.fill(1);
  const stop = site.network.intercept(({ from, to, message }) => {
    const isToWiped = from === 1 && [2, 3].includes(to);
    return isToWiped && ['heartbeat', 'append'].includes(message.type) ? 'drop' : undefined;
  });
  for (const host of [two, three]) host.wipe();
  for (const host of [two, three]) await host.start();
  await site.tick(3000);
  expect(site.hosts.filter(({ node }) => node.isLeader).map(({ id }) => id)).toEqual([1]);
  stop();
  await site.tick(3000);
  for (const host of [one, two, three]) expect(await host.contents()).toEqual(site.written);
  expect(await site.voters()).toEqual([1, 2, 3, 4, 5]);
});

test('nodes in memory that restart one after another too fast begin again, empty', async () => {
  const [site] = await Site.found(3, { storage: 'memory' });
  await site.fill(1);
  for (const host of site.hosts.slice(0, 2)) await host.start();
  await site.tick(3000);
  expect(await (await site.hosts[2].start()).contents()).toEqual({});
});

test.each([500, 3000])(
  'a wiped node joins again under its old id, at an election timeout of %i ms',
  async (electionTimeoutMs) => {
    const [site] = await Site.found(1, { electionTimeoutMs });
    await site.join();
    const three = await site.join();
    await site.tick(4 * electionTimeoutMs);
    await site.fill(5);
    three.wipe();
    await three.start();
    expect(three.node.id).toBe(3);
    expect(await three.contents()).toEqual(site.written);
    await site.tick(4 * electionTimeoutMs);
    expect(await site.voters()).toEqual([1, 2, 3]);
  },
);

test('nodes in memory keep the data through a rolling restart', async () => {
  const [site] = await Site.found(3, { ...EAGER, storage: 'memory' });
  for (const host of site.hosts) {
    await site.fill(40);
    await host.start();
    await site.tick(5000);
  }
  for (const host of site.hosts) expect(await host.contents()).toEqual(site.written);
  expect(await site.voters()).toEqual([1, 2, 3]);
});

test('a node with a damaged log is repaired from its peers', async () => {
  const [site, one, two] = await Site.found(3);
  await site.fill(20);
  await site.tick(500);
  one.kill();
  one.disk.flipBit('/data/wal/000000000001.log', 3000);
  await expect(one.start()).rejects.toMatchObject({ code: 'DATA_CORRUPTION' });
  expect(await site.run(repairNode('/data', one.runtime()))).toContain('/data/wal');
  await one.start();
  expect(await one.contents()).toEqual(site.written);
  await site.tick(3000);
  two.kill();
  await site.fill(1, one);
});

test('a repair that was a mistake is undone by putting the old identity back', async () => {
  const [site, one] = await Site.found(1);
  await site.fill(3);
  expect(await site.run(repairNode('/data', one.runtime()))).toContain('/data/identity.0');
  await site.run(one.runtime().files.rename('/data/identity.0', '/data/identity'));
  await one.start();
  expect(await one.contents()).toEqual(site.written);
});

test.each([
  ['follower', 3],
  ['leader', 1],
])('a memory-first %s that loses the tail of its log rejoins', async (_, id) => {
  const unsafeMemoryFirst = { flushIntervalMs: 10_000 };
  const [site] = await Site.found(3, { unsafeMemoryFirst });
  const host = site.hosts[id - 1];
  await site.fill(20);
  const { lastIndex } = await host.status();
  host.losePower(0);
  await host.start();
  expect((await host.status()).lastIndex).toBeLessThan(lastIndex);
  for (const each of site.hosts) expect(await each.contents()).toEqual(site.written);
});

test('a wiped voter is not demoted while the voters that would be left have no live quorum', async () => {
  const [site, one, two, three] = await Site.found(3);
  const demotions = () =>
    site.hosts.map((host) => host.count('demoting a voter that lost its data'));
  await site.fill(1);
  two.kill();
  await site.tick(1000);
  three.wipe();
  await three.start();
  await site.tick(3000);
  expect(demotions()).toEqual([0, 0, 0]);
  await two.start();
  await site.run(three.node.waitReady({ timeoutMs: 60_000 }));
  expect(await one.contents()).toEqual(site.written);
  expect(demotions()).toContain(1);
});
