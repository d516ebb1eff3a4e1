// The etcd3 package from npm, unchanged, against three nodes.
import { once } from 'node:events';
import { EtcdLockFailedError, EtcdPermissionDeniedError } from 'etcd3';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { LocalCluster } from '../../../src/engine/local-cluster.ts';
import { scratchAuthority } from '../../support/certificates.ts';
import { fastForward, quickCluster, useFastForward } from '../../support/fast-forward.ts';
import { useQuickScrypt } from '../../support/quick-scrypt.ts';
import { etcd3To } from './support.ts';

useFastForward();
useQuickScrypt();

describe('on one cluster', () => {
  let cluster;
  beforeAll(async () => {
    cluster = await fastForward(LocalCluster.start());
  });
  afterAll(() => cluster.stop());
  const clientOf = (node) => etcd3To(cluster.endpoints[node]);

  test('what one node was given, the others return', async () => {
    await clientOf(0).put('plain/a').value('1');
    await clientOf(1)
      .put('plain/b')
      .value(Buffer.from([0, 255]));
    const client = clientOf(2);
    expect(await client.get('plain/a').string()).toBe('1');
    expect(await client.get('plain/b').buffer()).toEqual(Buffer.from([0, 255]));
    expect(await client.getAll().prefix('plain/').sort('Key', 'Descend').keys()).toEqual([
      'plain/b',
      'plain/a',
    ]);
    expect(await client.delete().prefix('plain/').getPrevious()).toHaveLength(2);
  });

  test('a namespace sees only its own keys', async () => {
    const client = clientOf(0);
    await client.put('spacious').value('outside');
    await client.namespace('space/').put('a').value('inside');
    expect(await client.namespace('space/').getAll().strings()).toEqual({ a: 'inside' });
    expect(await client.get('space/a').string()).toBe('inside');
  });

  test('a transaction takes one branch', async () => {
    const client = clientOf(1);
    const create = () =>
      client
        .if('once', 'Create', '==', 0)
        .then(client.put('once').value('made'))
        .else(client.get('once'))
        .commit();
    expect((await create()).succeeded).toBe(true);
    const { succeeded, responses } = await create();
    expect([succeeded, String(responses[0].response_range.kvs[0].value)]).toEqual([false, 'made']);
  });

  test('software transactions on three nodes lose no increment', async () => {
    const increment = (client) =>
      client
        .stm({ retries: 100 })
        .transact(async (tx) => tx.put('count').value(((await tx.get('count').number()) ?? 0) + 1));
    const clients = [0, 1, 2].map(clientOf);
    await Promise.all([...clients, ...clients, ...clients].map(increment));
    expect(await clients[0].get('count').number()).toBe(9);
  });

  test('a lease is renewed, and takes its keys along when it is revoked', async () => {
    const client = clientOf(0);
    const lease = client.lease(600);
    await lease.put('leased').value('1');
    expect((await lease.keepaliveOnce()).TTL).toBe('600');
    await lease.revoke();
    expect(await client.get('leased').string()).toBeNull();
  });

  test('a lease that nobody renews runs out', async () => {
    const client = clientOf(1);
    const watcher = await client.watch().key('brief').create();
    const deleted = once(watcher, 'delete');
    await client
      .put('brief')
      .value('1')
      .lease((await client.leaseClient.leaseGrant({ TTL: 2 })).ID);
    expect(String((await fastForward(deleted))[0].key)).toBe('brief');
    await watcher.cancel();
  });

  test('a lock excludes until it is released', async () => {
    const held = await clientOf(0).lock('job').acquire();
    await expect(clientOf(1).lock('job').acquire()).rejects.toThrow(EtcdLockFailedError);
    await held.release();
    expect(
      await clientOf(2)
        .lock('job')
        .do(() => 'ran'),
    ).toBe('ran');
  });

  test('the next candidate is elected when the first resigns', async () => {
    const [first, second] = [0, 1].map((node) => clientOf(node).election('chief'));
    const leading = await first.campaign('first').wait();
    const waiting = second.campaign('second');
    expect(await second.leader()).toBe('first');
    await Promise.all([waiting.wait(), leading.resign()]);
    expect(await first.leader()).toBe('second');
    await waiting.resign();
  });

  test('each API sees and watches what the other writes', async () => {
    const [client, kv] = [clientOf(2), cluster.client()];
    const theirs = await client.watch().prefix('both/').create();
    const ours = await kv.watch({ prefix: 'both/' });
    const heard = once(theirs, 'put');
    const { revision } = await kv.put('both/native', 'n');
    expect((await heard)[0].mod_revision).toBe(String(revision));
    await client.put('both/etcd').value('e');

    const keys = [];
    for await (const { key } of ours) if (keys.push(key) === 2) break;
    expect(keys).toEqual(['both/native', 'both/etcd']);
    expect([(await kv.get('both/etcd')).text(), await client.get('both/native').string()]).toEqual([
      'e',
      'n',
    ]);
    await theirs.cancel();
  });

  test('a watch whose node restarts misses nothing and repeats nothing', async () => {
    const watcher = await clientOf(0).watch().key('moving').create();
    const values = [];
    watcher.on('put', ({ value }) => values.push(String(value)));
    const kv = cluster.engines[1].client({ timeoutMs: 30_000 });
    await kv.put('moving', 'before');
    await expect.poll(() => values).toEqual(['before']);
    await cluster.engines[0].stop();
    await kv.put('moving', 'during');
    await cluster.restart(1);
    await kv.put('moving', 'after');
    await expect.poll(() => values).toEqual(['before', 'during', 'after']);
    await watcher.cancel();
  });
});

test('over TLS, a role confines its user', async () => {
  const authority = await scratchAuthority();
  const { certFile, keyFile } = await authority.issue();
  const cluster = await quickCluster({ engine: { certFile, keyFile } });
  const hosts = cluster.endpoints.map(
    (address) => `https://${address.replace('127.0.0.1', 'localhost')}`,
  );
  const credentials = { rootCertificate: Buffer.from(authority.ca) };
  const admin = etcd3To(hosts, { credentials });
  await (await admin.user('root').create('secret')).addRole('root');
  const role = await admin.role('apps').create();
  await role.grant({ permission: 'Readwrite', range: admin.range({ prefix: 'app/' }) });
  await (await admin.user('app').create('word')).addRole(role);
  await admin.auth.authEnable();

  const app = etcd3To(hosts, { credentials, auth: { username: 'app', password: 'word' } });
  await app.put('app/a').value('1');
  expect(await app.get('app/a').string()).toBe('1');
  await expect(app.put('other').value('1').exec()).rejects.toThrow(EtcdPermissionDeniedError);
  const { members } = await app.cluster.memberList({});
  expect(members.map(({ clientURLs }) => clientURLs[0])).toEqual(
    cluster.endpoints.map((each) => `https://${each}`),
  );
});
