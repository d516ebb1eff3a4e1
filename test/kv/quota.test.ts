import { expect, test } from 'vitest';
import { MAX_ACCESS_BYTES } from '../../src/kv/commands/access.ts';
import { MAX_LOGINS_PAST_QUOTA } from '../../src/kv/commands/leases.ts';
import { failureOf } from '../client/ways.ts';
import { useQuickScrypt } from '../support/quick-scrypt.ts';
import { startEngine } from '../support/scratch.ts';
import { Replica } from './replica.ts';

useQuickScrypt();

const FULL = 'QUOTA_EXCEEDED';
const filler = (length) => 'x'.repeat(length);
const clientOf = async (options) =>
  (await startEngine({ storage: 'memory', quotaBytes: 10_000, ...options })).client();

test('the quota holds from the first write', async () => {
  expect(await failureOf((await clientOf()).put('k', filler(10_000)))).toBe(FULL);
});

test('a full store refuses to grow, and still reads, renews, shrinks and deletes', async () => {
  const kv = await clientOf();
  const lease = await kv.leases.grant({ ttlMs: 600_000 });
  const leadership = await kv.election('primary').campaign('');
  await kv.put('k', '');
  const room = 10_000 - (await kv.cluster.status()).dataBytes;
  await kv.put('k', filler(room));
  const growth = [
    kv.put('k', filler(room + 1)),
    kv.txn({ do: [{ delete: 'k' }, { put: 'other', value: filler(room) }] }),
    kv.leases.grant({ ttlMs: 600_000 }),
    kv.lock('job'),
    leadership.proclaim('longer'),
  ];
  expect(await Promise.all(growth.map(failureOf))).toEqual(growth.map(() => FULL));
  expect((await kv.get('k')).value).toHaveLength(room);
  await lease.keepAlive();
  await kv.put('k', filler(room - 1));
  await kv.delete('k');
  await kv.put('other', filler(1000));
});

test('with compaction off, the history fills the quota until it is compacted by hand', async () => {
  const kv = await clientOf({ autoCompaction: false, historyBytes: 1 });
  const outcomes = await Promise.all(
    Array.from({ length: 20 }, () => failureOf(kv.put('k', filler(1000)))),
  );
  expect(outcomes.filter((outcome) => outcome === FULL)).toHaveLength(11);
  expect(await kv.get('k', { revision: 2 })).toMatchObject({ version: 1 });
  await kv.compact((await kv.get('k')).revision);
  await kv.put('k', filler(1000));
});

test('puts that each shrink a key a little cannot make such a history grow for ever', async () => {
  const kv = await clientOf({ autoCompaction: false });
  // Puts that had to wait for the first leader would be tried again in any order.
  await kv.get('k');
  const outcomes = await Promise.all(
    Array.from({ length: 30 }, (_, at) => failureOf(kv.put('k', filler(1000 - at)))),
  );
  expect(outcomes.at(-1)).toBe(FULL);
  const { dataBytes } = await kv.cluster.status();
  expect([dataBytes > 10_000, dataBytes < 14_000]).toEqual([true, true]);
  expect(await kv.delete('k')).toMatchObject({ deleted: true });
});

async function fullStore(options) {
  const kv = await clientOf(options);
  for (const user of ['root', 'app']) await kv.register(user, 'secret');
  await kv.put('k', '');
  await kv.put('k', filler(10_000 - (await kv.cluster.status()).dataBytes));
  return kv;
}

test('any user can log in to a full store, to read it and to make room', async () => {
  const kv = await fullStore();
  await kv.login('root', 'secret', { namespace: 'public' });
  await kv.access.addRole('all');
  await kv.access.grantPermission('all', { keys: { prefix: '' }, right: 'readWrite' });
  await kv.access.grantRole('app', 'all');
  await kv.access.enable();
  await kv.login('app', 'secret', { namespace: 'public' });
  expect(await failureOf(kv.put('other', ''))).toBe(FULL);
  expect(await kv.count({ prefix: '' })).toBe(1);
  expect(await kv.delete('k')).toMatchObject({ deleted: true });
});

test('a cluster that is held at version 1 lets only root in, as its older members would', async () => {
  const kv = await fullStore({ maxClusterVersion: 1 });
  expect(await failureOf(kv.login('app', 'secret'))).toBe(FULL);
  await kv.login('root', 'secret', { namespace: 'public' });
  expect(await kv.delete('k')).toMatchObject({ deleted: true });
});

test('logins past the quota have a bound, and one user cannot use it up for the others', () => {
  const replica = new Replica();
  replica.apply({ internal: { type: 'configure', quotaBytes: 1 } });
  for (const user of ['greedy', 'other'])
    replica.apply({ request: { type: 'changeAccess', action: 'addUser', user, password: '' } });
  const logIn = (user) =>
    replica.apply({ request: { type: 'login', user, token: `${replica.index}`, ttlMs: 1000 } });
  for (let count = 0; count < MAX_LOGINS_PAST_QUOTA; count++) logIn('greedy');
  replica.reload();
  expect(replica.store.state.leases.byId.size).toBe(MAX_LOGINS_PAST_QUOTA);
  expect(logIn('greedy')).toBe(FULL);
  expect(logIn('other')).toMatchObject({ type: 'login' });
});

test('users and roles have a bound in bytes, and can be removed to make room', () => {
  const replica = new Replica();
  const change = (action, fields) =>
    replica.apply({ request: { type: 'changeAccess', action, ...fields } });
  const grant = (role, number) => {
    const start = `${number}`.padEnd(8000, 'x');
    return change('grantPermission', { role, permission: { range: { start, end: `${start}y` } } });
  };
  let granted = 0;
  for (; granted < 10_000; granted++) {
    change('addRole', { role: `role-${granted}` });
    if (grant(`role-${granted}`, granted) === FULL) break;
  }
  expect(granted * 16_000).toBeLessThan(MAX_ACCESS_BYTES);
  expect(granted * 16_000).toBeGreaterThan(MAX_ACCESS_BYTES * 0.9);
  replica.reload();
  expect(grant('role-0', 'more')).toBe(FULL);
  change('removeRole', { role: 'role-1' });
  expect(grant('role-0', 'more')).toMatchObject({ type: 'changeAccess' });
});
