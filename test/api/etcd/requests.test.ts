import { expect, test } from 'vitest';
import { useQuickScrypt } from '../../support/quick-scrypt.ts';
import { base64, duplex, enableAuth, startNode } from './support.ts';

useQuickScrypt();

const key = base64('k');
const put = (fields = {}) => ({ request_put: { key, ...fields } });

test('a refused transaction has etcd’s error and changes nothing', async () => {
  const { kv, wire } = await startNode();
  await kv.put('k', 'kept');
  const other = { request_put: { key: base64('other') } };
  const refusals = [
    [[put(), put()], 3, 'duplicate key given in txn request'],
    [
      [{ request_delete_range: { key } }, { request_txn: { failure: [put()] } }],
      3,
      'duplicate key given in txn request',
    ],
    [
      [{ request_delete_range: { key, range_end: base64('\0') } }, put({ ignore_value: true })],
      3,
      'key not found',
    ],
    [[other, put({ lease: 7 })], 5, 'requested lease not found'],
    [
      [other, { request_range: { key, revision: 99 } }],
      11,
      'mvcc: required revision is a future revision',
    ],
    [[other, put({ key: '' })], 3, 'key is not provided'],
    [[other, put({ value: base64('x'.repeat(1_600_000)) })], 3, 'request is too large'],
    [Array(129).fill({ request_range: { key } }), 3, 'too many operations in txn request'],
  ];
  for (const [success, code, text] of refusals) {
    expect(await wire.call('KV/Txn', { success })).toEqual({ code, error: `etcdserver: ${text}` });
  }
  const { header, kvs } = await wire.call('KV/Range', {
    key: base64('\0'),
    range_end: base64('\0'),
  });
  expect([header.revision, kvs.map(({ value }) => atob(value))]).toEqual(['2', ['kept']]);
});

test('a limit applies after the sort, even when no order is named', async () => {
  const { kv, wire } = await startNode();
  for (const name of ['d', 'c', 'b', 'a']) await kv.put(name, '');
  const reply = await wire.call('KV/Range', {
    key: base64('a'),
    range_end: base64('z'),
    sort_target: 3,
    limit: 1,
  });
  expect(reply).toMatchObject({ kvs: [{ key: base64('d') }], more: true, count: '4' });
});

test('renewals are answered in order, with exact ids, and 0 for a lease that is gone', async () => {
  const { wire } = await startNode();
  const ids = ['9223372036854775807', '5', '-9223372036854775808'];
  for (const ID of [ids[0], ids[2]]) await wire.call('Lease/LeaseGrant', { ID, TTL: 600 });
  const renewals = duplex(wire, 'Lease/LeaseKeepAlive');
  for (const ID of ids) renewals.stream.write({ ID });
  renewals.stream.end();
  const replies = [await renewals.next(), await renewals.next(), await renewals.next()];
  expect(replies.map(({ ID, TTL }) => [ID, TTL])).toEqual([
    [ids[0], '600'],
    ['5', undefined],
    [ids[2], '600'],
  ]);
});

test('a full store says so as etcd does, and takes writes again after a delete', async () => {
  const { wire } = await startNode({ quotaBytes: 1024 * 1024 });
  const value = base64('x'.repeat(600_000));
  await wire.call('KV/Put', { key, value });
  const second = async () =>
    (await wire.call('KV/Put', { key: base64(crypto.randomUUID()), value })).error;
  await expect.poll(second).toBe('etcdserver: mvcc: database space exceeded');
  await wire.call('KV/DeleteRange', { key: base64('\0'), range_end: base64('\0') });
  expect(await second()).toBeUndefined();
});

test('permissions hold inside nested transactions, and a token ends with its password', async () => {
  const { wire } = await startNode();
  const login = await enableAuth(wire);
  const [root, app] = [await login('root'), await login('app')];
  const nested = { success: [{ request_txn: { success: [put()] } }] };
  expect(await wire.call('KV/Txn', nested, app)).toEqual({
    code: 7,
    error: 'etcdserver: permission denied',
  });
  expect(await wire.call('KV/Txn', nested)).toEqual({
    code: 3,
    error: 'etcdserver: user name is empty',
  });
  expect(await wire.call('Auth/AuthStatus', {}, root)).toMatchObject({ enabled: true });
  expect((await wire.call('Lease/LeaseLeases', {}, root)).leases).toBeUndefined();
  await wire.call('Auth/UserChangePassword', { name: 'app', password: 'new' }, root);
  expect(await wire.call('KV/Range', { key }, app)).toEqual({
    code: 16,
    error: 'etcdserver: invalid auth token',
  });
});

test('a sharded store refuses, and says why', async () => {
  const { wire } = await startNode({ shards: 2 });
  const refusal = expect.stringContaining('sharded');
  expect(await wire.call('KV/Put', { key })).toEqual({ code: 12, error: refusal });
  await expect(duplex(wire, 'Watch/Watch').next()).rejects.toMatchObject({
    code: 12,
    details: refusal,
  });
});
