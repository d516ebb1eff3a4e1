// test/system/upgrade.system.ts does the same with real processes of two releases.
import { expect, test } from 'vitest';
import { ClusterVersion } from '../../../src/node/membership/cluster-version.ts';
import { MetNodes } from '../../../src/node/membership/met-nodes.ts';
import { RELEASE } from '../../../src/protocol/generated/release.ts';
import { addressOf, EAGER, Site } from '../../support/site.ts';

const HELD = { maxClusterVersion: 1 };
const FREE = { maxClusterVersion: undefined };
const versionsOf = (...hosts) =>
  Promise.all(hosts.map(async (host) => (await host.status()).clusterVersion));

test('a lone founder starts at the newest version, and several reach it as they meet', async () => {
  const lone = await new Site().add({}).start();
  expect(await lone.status()).toMatchObject({ clusterVersion: 2, release: RELEASE });
  const [, ...hosts] = await Site.found(3);
  expect(await versionsOf(...hosts)).toEqual([2, 2, 2]);
  expect((await hosts[0].status()).members.map(({ release }) => release)).toEqual(
    hosts.map(() => RELEASE),
  );
});

test('a founder that has never been heard from may be old, so the version waits for it', async () => {
  const site = new Site();
  const members = { 1: addressOf(1), 2: addressOf(2), 3: addressOf(3) };
  const [one, two, three] = [1, 2, 3].map((id) => site.add({ id, members }));
  for (const host of [one, two]) await host.start();
  await site.tick(10_000);
  expect(await versionsOf(one, two)).toEqual([1, 1]);
  await three.start();
  await site.tick(2000);
  expect(await versionsOf(one, two, three)).toEqual([2, 2, 2]);
});

test('any one member holds the version back, a replica too, and so does one that is down', async () => {
  const [site, one, two, three] = await Site.found(3, HELD);
  const replica = await site.join({ role: 'replica' });
  for (const host of [one, two, three]) await host.start(FREE);
  await site.tick(10_000);
  expect(await versionsOf(one, two, three)).toEqual([1, 1, 1]);
  expect((await site.leader.status()).members.map((each) => each.maxClusterVersion)).toEqual([
    2, 2, 2, 1,
  ]);

  const follower = [one, two, three].find((host) => host !== site.leader);
  follower.kill();
  await site.tick(1000);
  await replica.start(FREE);
  await site.tick(10_000);
  expect(await versionsOf(site.leader)).toEqual([1]);
  await follower.start();
  await site.tick(2000);
  expect(await versionsOf(one, two, three, replica)).toEqual([2, 2, 2, 2]);
});

test('the version outlives changes of membership, snapshots and a limit that comes too late', async () => {
  const [site, one, two, three] = await Site.found(3, EAGER);
  await site.fill(80);
  const four = await site.join(HELD);
  await site.run(one.kv.cluster.remove(three.id));
  await site.fill(50);
  expect((await four.status()).snapshots.installed).toBeGreaterThan(0);
  for (const host of [one, two, four]) await host.start(HELD);
  expect(await versionsOf(one, two, four)).toEqual([2, 2, 2]);
  expect(one.count('the cluster is past maxClusterVersion already, and cannot go back')).toBe(1);
});

test('each shard follows the cluster to its version, even one that sleeps', async () => {
  const [site, ...hosts] = await Site.found(3, { shards: 2, ...HELD });
  const raises = () => hosts.reduce((sum, host) => sum + host.count('raising the version to 2'), 0);
  for (const host of hosts.slice(1)) await host.start(FREE);
  await site.tick(10_000);
  expect(raises()).toBe(0);
  await hosts[0].start(FREE);
  await site.tick(10_000);
  expect(raises()).toBe(3);
});

test('a node that is too old is refused with both versions, and a strange release is not shown', () => {
  const met = new MetNodes(1, {});
  const version = new ClusterVersion(
    met,
    () => [],
    () => {},
  );
  const old = { oldestVersion: 1, newestVersion: 1, release: '' };
  met.greeted(2, old);
  met.greeted(3, { ...old, release: '\x1b[2J' });
  expect([version.releaseOf(2), version.releaseOf(3), version.limitOf(2)]).toEqual([
    '0.1.0',
    undefined,
    1,
  ]);
  version.applied(2);
  expect(() => version.checkCanRun('Node 2', old)).toThrow(
    'up to 1, and the cluster is at version 2',
  );
});
