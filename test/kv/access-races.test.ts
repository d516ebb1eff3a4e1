// Calls that are allowed when they begin, and answered after that has changed.
import { expect, onTestFinished, test, vi } from 'vitest';
import { Snapshotter } from '../../src/node/snapshots/snapshotter.ts';
import { bytes, plainClient } from '../api/native/plain-grpc.ts';
import { failureOf } from '../client/ways.ts';
import { useQuickScrypt } from '../support/quick-scrypt.ts';
import { startEngine } from '../support/scratch.ts';
import { SHORT_LOG, story } from './story.ts';

useQuickScrypt();

/** Turns access control on, with a user `app` that may read the key `k`. */
async function guard(root) {
  for (const user of ['root', 'app']) await root.register(user, 'secret');
  await root.login('root', 'secret', { namespace: 'public' });
  await root.access.addRole('reader');
  await root.access.grantRole('app', 'reader');
  await root.access.grantPermission('reader', { keys: 'k', right: 'read' });
  await root.access.enable();
  return root;
}

test('a waiting watch is not saved by a new login that takes over its token', async () => {
  const engine = await startEngine({ storage: 'memory', listenClient: '127.0.0.1:0' });
  const root = await guard(engine.client());
  const { call } = plainClient(engine.clientAddress);
  const token = 'x'.repeat(32);
  const login = { user: 'app', password: 'secret', token, ttlMs: 600_000 };
  const asApp = (name, request) => call(name, request, { 'keelson-token': token });
  const { lease } = await call('Login', { ...login, isPublic: true });
  const range = { start: bytes('k'), end: bytes('k\0') };
  const watching = asApp('Changes', { range, fromRevision: 1, waitMs: 600_000 }).catch(
    (failure) => failure['keelson-error'],
  );
  await expect.poll(async () => (await root.cluster.status()).watcherCount).toBe(1);

  await asApp('RevokeLease', { lease });
  await call('Login', login);
  await root.access.revokeRole('app', 'reader');
  await root.put('k', 'hidden');
  expect(await watching).toBe('UNKNOWN_USER');
});

test('a burst of embedded gets obeys permissions and namespaces', () =>
  story({}, async ({ cluster, embedded }) => {
    const root = await guard(embedded(cluster.leader));
    const [app, owner, nobody] = [1, 2, 3].map(() => embedded(cluster.leader));
    await app.login('app', 'secret', { namespace: 'public' });
    await owner.login('root', 'secret');
    for (const key of ['k', 'other']) await root.put(key, 'public');
    const outcomesOf = async (kv, key) => {
      const gets = Array.from({ length: 200 }, () => kv.get(key, { consistency: 'eventual' }));
      const outcomes = await Promise.allSettled(gets);
      return [...new Set(outcomes.map(({ value, reason }) => reason?.code ?? value?.text()))];
    };
    expect(await outcomesOf(app, 'k')).toEqual(['public']);
    expect(await outcomesOf(app, 'other')).toEqual(['PERMISSION_DENIED']);
    expect(await outcomesOf(nobody, 'k')).toEqual(['PERMISSION_DENIED']);
    expect(await outcomesOf(owner, 'k')).toEqual([undefined]);
  }));

test('a read that waits for a key to expire is checked again before it is answered', () =>
  story({}, async ({ cluster, embedded, sleep }) => {
    const [root, app] = [await guard(embedded(cluster.leader)), embedded(cluster.leader)];
    await app.login('app', 'secret', { namespace: 'public' });
    await root.put('k', 'old', { ttlMs: 100 });
    await sleep(101);
    const reading = failureOf(app.get('k'));
    await Promise.all([root.access.revokeRole('app', 'reader'), root.put('k', 'hidden')]);
    expect(await reading).toBe('PERMISSION_DENIED');
  }));

test('a node that lags gives a stranger no backup of the snapshot that it is installing', () =>
  story(SHORT_LOG, async ({ cluster, embedded, followers, bySnapshot }) => {
    const [behind] = followers();
    const { install } = Snapshotter.prototype;
    let backup;
    const spy = vi.spyOn(Snapshotter.prototype, 'install').mockImplementation(function (...given) {
      const installing = install.apply(this, given);
      backup ??= failureOf(embedded(behind).cluster.backup({ allowStale: true }).next());
      return installing;
    });
    onTestFinished(() => spy.mockRestore());
    await bySnapshot(behind, async () => {
      const root = embedded(cluster.leader);
      await root.register('root', 'secret');
      return root;
    });
    expect(await backup).toBe('PERMISSION_DENIED');
  }));
