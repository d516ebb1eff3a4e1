import { describe, expect, test } from 'vitest';
import { connect } from '../../src/index.ts';
import { useQuickScrypt } from '../support/quick-scrypt.ts';
import { startEngine, untilTestEnds } from '../support/scratch.ts';
import { abortOf, failureOf, keysOf, take, told } from './ways.ts';

useQuickScrypt();

const ALL = { prefix: '' };
/** In a sharded store, these keys have one order of revisions. */
const TAGGED = { prefix: '{a}' };

describe.each(['embedded', 'remote', 'sharded'])('%s', (way) => {
  /** A new store with these users. Each one's password is its name and a 1. */
  async function storeWith(...users) {
    const shards = way === 'sharded' ? 5 : undefined;
    const engine = await startEngine({ storage: 'memory', listenClient: '127.0.0.1:0', shards });
    const as = async (user, namespace) => {
      const kv = untilTestEnds(
        way === 'remote' ? await connect([engine.clientAddress]) : engine.client(),
      );
      if (user) await kv.login(user, `${user}1`, { namespace });
      return kv;
    };
    const anonymous = await as();
    for (const user of users) await anonymous.register(user, `${user}1`);
    return { as, anonymous };
  }

  /** Access control is on, and `app` has these permissions. */
  async function guardedStore(...permissions) {
    const { as, anonymous } = await storeWith('root', 'app');
    const root = await as('root', 'public');
    await root.access.addRole('role');
    await root.access.grantRole('app', 'role');
    for (const permission of permissions) await root.access.grantPermission('role', permission);
    await root.access.enable();
    return { as, anonymous, root, app: await as('app', 'public') };
  }

  test('a login moves a client to its own namespace, and a logout moves it back', async () => {
    const { anonymous: kv } = await storeWith('billing');
    await kv.put('k', 'public');
    expect(await failureOf(kv.register('billing', 'other'))).toBe('USER_EXISTS');
    expect(await failureOf(kv.login('nobody', 'x'))).toBe('UNKNOWN_USER');
    expect(await failureOf(kv.login('billing', 'wrong'))).toBe('WRONG_PASSWORD');
    expect([kv.user, kv.isLoggedIn]).toEqual([undefined, false]);
    await kv.login('billing', 'billing1');
    expect([kv.user, kv.isLoggedIn, await kv.get('k')]).toEqual(['billing', true, undefined]);
    await kv.put('k', 'private');
    await kv.logout();
    expect((await kv.get('k')).text()).toBe('public');
    await kv.login('billing', 'billing1');
    expect((await kv.get('k')).text()).toBe('private');
    await kv.close();
    expect(await failureOf(kv.get('k'))).toBe('CLOSED');
  });

  test.each([undefined, 'other', 'root'])(
    'no call of %s reaches a private namespace',
    async (user) => {
      const { as } = await storeWith('root', 'owner', 'other');
      const [owner, kv] = [await as('owner'), await as(user)];
      const watcher = await kv.watch(TAGGED, { fromRevision: 1 });
      const lease = await owner.leases.grant({ ttlMs: 600_000 });
      const { revision } = await owner.put('{a}secret', 'x', { lease });
      const lock = await owner.lock('{a}job');

      expect(await kv.get('{a}secret', { revision })).toBeUndefined();
      expect([await keysOf(kv.scan(TAGGED)), await kv.locks()]).toEqual([[], []]);
      expect(
        await kv.txn({ if: [{ key: TAGGED, exists: false }], do: [{ delete: TAGGED }] }),
      ).toMatchObject({
        succeeded: true,
        results: [{ deleted: 0 }],
      });
      for (const { id } of [lease, await owner.session()]) {
        const theirs = kv.leases.withId(id);
        expect([await theirs.status(), await theirs.revoke()]).toEqual([undefined, false]);
        expect(await failureOf(theirs.keepAlive())).toBe('UNKNOWN_LEASE');
        expect(await failureOf(kv.put('mine', '', { lease: id }))).toBe('UNKNOWN_LEASE');
        expect((await kv.leases.list()).map((each) => each.id)).not.toContain(id);
      }
      await kv.put('{a}secret', 'mine');
      await (await kv.tryLock('{a}job')).release();
      expect((await take(watcher, 1)).map(told)).toEqual(['put {a}secret mine']);
      expect((await owner.get('{a}secret')).text()).toBe('x');
      expect(await owner.txn({ if: [lock.fence] })).toMatchObject({ succeeded: true });
    },
  );

  test('once there is a private namespace, only root can set a password or take a backup', async () => {
    const { as, anonymous } = await storeWith('root', 'owner', 'other');
    for (const kv of [anonymous, await as('other')]) {
      for (const call of [
        kv.access.setPassword('owner', 'known'),
        kv.access.grantRole('other', 'root'),
        kv.access.removeUser('root'),
        kv.cluster.backup().next(),
      ].map(failureOf))
        expect(await call).toBe('PERMISSION_DENIED');
    }
    expect(await failureOf((await as('root')).access.removeUser('root'))).toBe('INVALID_REQUEST');
  });

  test('a root that was added without its role can still manage users after logging in', async () => {
    const { as, anonymous } = await storeWith();
    await anonymous.access.addUser('root', 'root1');
    const root = await as('root');
    await root.access.grantRole('root', 'root');
    await root.access.enable();
    expect(await root.access.status()).toMatchObject({ isEnabled: true });
  });

  test('a new password from root ends the logins of that user, and nothing falls through', async () => {
    const { as, anonymous } = await storeWith('root', 'owner');
    const [root, owner] = [await as('root'), await as('owner')];
    const lock = await owner.lock('job');
    const watcher = await owner.watch(ALL);
    await root.access.setPassword('owner', 'new');
    await abortOf(lock.signal);
    expect(await failureOf(watcher.next())).toBe('UNKNOWN_USER');
    expect(await failureOf(owner.put('k', 'x'))).toBe('UNKNOWN_USER');
    expect(await anonymous.count(ALL)).toBe(0);
    expect(await failureOf(owner.login('owner', 'owner1'))).toBe('WRONG_PASSWORD');
    await owner.login('owner', 'new');
    await owner.access.setPassword('owner', 'newer');
    expect(await owner.count(ALL)).toBe(0);
  });

  test('a user who takes the name of a removed one finds none of its keys or history', async () => {
    const { as, anonymous } = await storeWith('root', 'owner');
    const { revision } = await (await as('owner')).put('secret', 'x');
    await (await as('root')).access.removeUser('owner');
    await anonymous.register('owner', 'owner1');
    expect(await (await as('owner')).get('secret', { revision })).toBeUndefined();
    expect(await anonymous.cluster.status()).toMatchObject({ keyCount: 0 });
  });

  test('roles grant reading and writing on ranges, and a call must lie wholly inside them', async () => {
    const { anonymous, root, app } = await guardedStore(
      { keys: { start: 'a', end: 'c' }, right: 'read' },
      { keys: { start: 'c', end: 'e' }, right: 'readWrite' },
      { keys: 'inbox', right: 'write' },
    );
    const allowed = [
      app.count({ start: 'a', end: 'e' }),
      app.put('inbox', ''),
      app.tryLock('d'),
      app.watch({ prefix: 'b' }),
    ];
    const denied = [
      anonymous.get('a'),
      anonymous.register('late', 'x'),
      app.count({ start: 'a', end: 'e0' }),
      app.count({ start: 'a' }),
      app.getMany(['a', 'z']),
      app.put('b', ''),
      app.put('inbox2', ''),
      app.get('inbox'),
      app.compareAndSwap('inbox', '', 'x'),
      app.deleteRange({ start: 'b', end: 'd' }),
      app.watch(ALL),
      app.lock('b'),
      app.txn({ if: [{ key: 'z', exists: true }] }),
      app.txn({ else: [{ txn: { else: [{ put: 'z', value: '' }] } }] }),
      app.access.grantRole('app', 'root'),
      app.access.disable(),
    ];
    expect(await Promise.all([...allowed, ...denied].map(failureOf))).toEqual([
      ...allowed.map(() => 'no failure'),
      ...denied.map(() => 'PERMISSION_DENIED'),
    ]);
    expect((await app.access.status()).users).toEqual([{ name: 'app', roles: ['role'] }]);
    expect((await root.access.status()).roles[0].permissions[2]).toEqual({
      keys: 'inbox',
      right: 'write',
    });
    await root.access.disable();
    expect(await anonymous.get('inbox')).toBeDefined();
  });

  test('a permission that is revoked stops a watcher before its next event', async () => {
    const { root, app } = await guardedStore({ keys: 'k', right: 'read' });
    const watcher = await app.watch('k');
    await root.access.revokePermission('role', 'k');
    await root.put('k', 'secret');
    expect(await failureOf(watcher.next())).toBe('PERMISSION_DENIED');
  });

  test('a holder whose permission is revoked can still release its lock', async () => {
    const { root, app } = await guardedStore({ keys: 'job', right: 'write' });
    const lock = await app.lock('job');
    await root.access.revokePermission('role', 'job');
    await lock.release();
    expect(await root.locks()).toEqual([]);
  });

  test('a lease with keys that a user may not touch is closed to it, and does not name them', async () => {
    const { root, app } = await guardedStore({ keys: 'own', right: 'readWrite' });
    const lease = await root.leases.grant({ ttlMs: 600_000 });
    await root.put('hidden-name', '', { lease });
    const theirs = app.leases.withId(lease.id);
    const calls = [
      theirs.status(),
      theirs.revoke(),
      theirs.keepAlive(),
      app.put('own', '', { lease }),
    ];
    for (const { reason } of await Promise.allSettled(calls)) {
      expect(reason?.code).toBe('PERMISSION_DENIED');
      expect(reason.message).not.toContain('hidden');
    }
    expect(await app.leases.withId((await root.session()).id).revoke()).toBe(false);
  });
});
