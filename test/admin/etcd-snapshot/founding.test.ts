import { expect, test } from 'vitest';
import { importEtcdSnapshot } from '../../../src/admin/etcd-snapshot/import.ts';
import { addressOf, Site } from '../../support/site.ts';
import { withBackup } from '../backups.ts';
import { etcdSnapshot, put } from './bolt-writer.ts';

const members = { 1: addressOf(1), 2: addressOf(2), 3: addressOf(3) };
const rows = [put(2, 'plain'), put(3, 'leased', 'v', { lease: 7 })];
const FILE = etcdSnapshot({ rows, leases: [{ id: 7, ttl: 10 }] });

const importOn = (site, host, file, options) =>
  withBackup(site, host, file, (runtime) =>
    importEtcdSnapshot('/backup', { dataDir: '/data', ...options }, runtime),
  );

test('a lease begins to run once there is a leader, and can be renewed', async () => {
  const site = new Site();
  const [one, two] = [1, 2].map((id) => site.add({ id, members }));
  for (const host of [one, two]) await importOn(site, host, FILE, host.options);
  await one.start();
  await site.tick(60_000);
  await two.start();
  await site.until(() => site.leader);
  await site.tick(8000);
  await site.run(one.kv.leases.withId('7').keepAlive());
  await site.tick(8000);
  expect(await two.contents()).toEqual({ plain: 'v', leased: 'v' });
  await site.tick(4000);
  expect(await two.contents()).toEqual({ plain: 'v' });
});

test('a node that joins is sent the import, with its history', async () => {
  const site = new Site();
  const one = site.add({});
  await importOn(site, one, FILE);
  await one.start();
  await site.until(() => site.leader);
  const two = await site.join();
  expect(await two.contents()).toEqual({ plain: 'v', leased: 'v' });
  expect(await site.run(two.kv.get('leased', { revision: 2 }))).toBeUndefined();
  expect((await site.run(two.kv.put('next', ''))).revision).toBe(4);
});

test('founders share a cluster only if they import the same file in the same way', async () => {
  const site = new Site();
  const clusterOf = async (file, options) =>
    (await importOn(site, site.add({}), file, { members, ...options })).identity.clusterId;
  const first = await clusterOf(FILE, { id: 1 });
  expect(await clusterOf(FILE, { id: 2 })).toBe(first);
  expect(await clusterOf(etcdSnapshot({ rows }), { id: 2 })).not.toBe(first);
  expect(await clusterOf(FILE, { id: 2, raiseRevisionBy: 1 })).not.toBe(first);
});
