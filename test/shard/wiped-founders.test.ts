// A group that is restored, or created before a node has first started, names that founder by its id alone.
import { expect, test } from 'vitest';
import { backupOf, restore, restoreCluster } from '../admin/backups.ts';
import { addressOf, Site } from '../support/site.ts';

const PATIENT = { timeoutMs: 60_000 };
const idsTo = (count) => Array.from({ length: count }, (_, at) => at + 1);
const membersOf = (count) => Object.fromEntries(idsTo(count).map((id) => [id, addressOf(id)]));

/** A store with a shard for each node, whose last nodes have yet to start. */
async function withAbsentFounders(count, absentCount) {
  const site = new Site();
  const hosts = idsTo(count).map((id) =>
    site.add({ id, members: membersOf(count), shards: count }),
  );
  await site.run(Promise.all(hosts.slice(0, -absentCount).map((host) => host.launch())));
  await site.tick(5000);
  return [site, hosts.slice(-absentCount)];
}

async function withLateFounders(count, lateCount) {
  const [site, late] = await withAbsentFounders(count, lateCount);
  await site.run(Promise.all(late.map((host) => host.launch())));
  await site.run(Promise.all(site.hosts.map(({ node }) => node.waitReady(PATIENT))));
  await site.fill(20, site.hosts[0]);
  await site.tick(5000);
  return [site, late];
}

/** Shards that have lost their majority must refuse a read, and never find a key absent. */
async function expectNoLossToShow(site, hosts = site.hosts) {
  const reads = hosts.flatMap(({ kv }) =>
    Object.keys(site.written).map((key) =>
      kv.get(key, { timeoutMs: 2000 }).then(
        (entry) => (entry ? 'found' : 'absent'),
        ({ code }) => code,
      ),
    ),
  );
  const outcomes = new Set(await site.run(Promise.all(reads)));
  expect(outcomes).toEqual(new Set(['CLUSTER_UNAVAILABLE', 'found']));
}

test.each([
  ['run on', async () => {}],
  [
    'restart',
    async (host) => {
      host.kill();
      await host.start();
    },
  ],
])('a wiped majority of a shard does not found it again, if they %s', async (_, interrupt) => {
  const [site, late] = await withLateFounders(5, 2);
  for (const host of late) host.wipe();
  for (const host of late) await host.start();
  await site.tick(15_000);
  for (const host of late) await interrupt(host);
  await site.tick(15_000);
  await expectNoLossToShow(site);
});

test('nor if one of them is removed, and added again under its id', async () => {
  const [site, [four, five]] = await withLateFounders(5, 2);
  const [one] = site.hosts;
  five.wipe();
  await site.tick(3000);
  await site.run(one.kv.cluster.remove(5));
  four.wipe();
  await site.tick(3000);
  await four.start();
  await five.start({ members: undefined, join: [one.address] });
  await site.tick(30_000);
  await expectNoLossToShow(site);
});

test('nor if they are restored once more from the backup that the store began with', async () => {
  const [site, first] = await Site.found(3, { shards: 5 });
  await site.fill(5);
  const backup = await backupOf(site, first);
  const [one, , , ...lost] = await restoreCluster(site, backup, 5);
  await site.fill(20, one);
  await site.tick(5000);
  for (const host of lost) host.wipe();
  for (const host of lost)
    await restore(site, host, backup, { id: host.number, members: membersOf(5) });
  for (const host of lost) await host.start();
  await site.tick(30_000);
  await expectNoLossToShow(site);
});

test('a wiped founder does not elect one that starts for the first time', async () => {
  const [site, [four, five]] = await withAbsentFounders(5, 2);
  const [one, ...others] = site.hosts;
  await four.start();
  await site.tick(3000);
  await site.fill(20, one);
  four.wipe();
  await four.start();
  await site.tick(2000);
  one.kill();
  await five.start();
  await site.tick(10_000);
  await expectNoLossToShow(site, others);
});

test('one that is wiped alone gets its votes back', async () => {
  const [site, [three]] = await withLateFounders(3, 1);
  three.wipe();
  await three.start();
  await site.run(three.node.waitReady(PATIENT));
  site.hosts[0].kill();
  expect(await three.contents()).toEqual(site.written);
});
