import { expect, test, vi } from 'vitest';
import { failureOf } from '../client/ways.ts';
import { startEngine } from '../support/scratch.ts';

vi.mock('../../src/platform/scrypt.ts', () => import('./quick-scrypt.ts'));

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

test('root can log in to a full store, to make room', async () => {
  const kv = await clientOf();
  for (const user of ['root', 'app']) await kv.register(user, 'secret');
  await kv.put('k', '');
  await kv.put('k', filler(10_000 - (await kv.cluster.status()).dataBytes));
  expect(await failureOf(kv.login('app', 'secret'))).toBe(FULL);
  await kv.login('root', 'secret', { namespace: 'public' });
  expect(await kv.delete('k')).toMatchObject({ deleted: true });
});
