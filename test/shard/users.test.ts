import { writeFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { connect, Engine } from '../../src/index.ts';
import { backupOf, restore } from '../admin/backups.ts';
import { failureOf } from '../client/ways.ts';
import { PATIENT, startCluster } from '../framework/hosts.ts';
import { useQuickScrypt } from '../support/quick-scrypt.ts';
import { scratchDirectory, untilTestEnds } from '../support/scratch.ts';
import { Site } from '../support/site.ts';
import { keyIn, shardedStory } from './stage.ts';

useQuickScrypt();

const KEYS = [1, 2, 3].map((shard) => keyIn(shard));
const EVERY_KEY = { keys: { prefix: 'key/' }, right: 'readWrite' };
const SOON = { timeoutMs: 4000 };
const outcomesOf = (call) => Promise.all(KEYS.map((key) => failureOf(call(key))));
const all = (outcome) => KEYS.map(() => outcome);

/** Access control is on, and `app` may use every key. */
async function guard({ remote }) {
  const as = async (user, node, namespace = 'public') => {
    const kv = remote({ nodes: [node], sessionTtlMs: 600_000 });
    await kv.login(user, `${user}1`, { namespace });
    return kv;
  };
  for (const user of ['root', 'app']) await remote().register(user, `${user}1`);
  const root = await as('root', 1);
  await root.access.addRole('role');
  await root.access.grantPermission('role', EVERY_KEY);
  await root.access.grantRole('app', 'role');
  await root.access.enable();
  return { as, root, app: await as('app', 2) };
}

test('once access control is on, no node serves a caller with no login', () =>
  shardedStory({}, async (stage) => {
    const { root, app } = await guard(stage);
    for (const node of [1, 2, 3]) {
      const kv = stage.remote({ nodes: [node] });
      expect(await outcomesOf((key) => kv.put(key, ''))).toEqual(all('PERMISSION_DENIED'));
      expect(await outcomesOf((key) => kv.get(key))).toEqual(all('PERMISSION_DENIED'));
      for (const call of [kv.cluster.status(), kv.cluster.drain(3), kv.cluster.remove(3)])
        expect(await failureOf(call)).toBe('PERMISSION_DENIED');
    }
    expect(await failureOf(app.cluster.drain(3))).toBe('PERMISSION_DENIED');
    expect((await app.cluster.status()).draining).toEqual([]);
    await root.cluster.drain(3);
    await root.access.disable();
    expect(await outcomesOf((key) => stage.remote().put(key, ''))).toEqual(all('no failure'));
  }));

test.each([
  ['revokePermission', ['role', EVERY_KEY.keys], 'PERMISSION_DENIED'],
  ['revokeRole', ['app', 'role'], 'PERMISSION_DENIED'],
  ['removeRole', ['role'], 'PERMISSION_DENIED'],
  ['setPassword', ['app', 'another'], 'UNKNOWN_USER'],
  ['removeUser', ['app'], 'UNKNOWN_USER'],
])('%s holds in every shard as soon as it is acknowledged', (change, given, code) =>
  shardedStory({}, async (stage) => {
    const { root, app } = await guard(stage);
    expect(await outcomesOf((key) => app.put(key, ''))).toEqual(all('no failure'));
    // Were the change not waited for, the calls below would overtake it.
    stage.cluster.network.intercept(({ from, to }) =>
      from === 1 && to === 3 ? { delayMs: 200 } : undefined,
    );
    await root.access[change](...given);
    const eventual = { consistency: 'eventual' };
    expect(await outcomesOf((key) => app.get(key, eventual))).toEqual(all(code));
    expect(await outcomesOf((key) => app.put(key, ''))).toEqual(all(code));
  }),
);

test('a role that is granted later reaches the shards that the user has already used', () =>
  shardedStory({}, async (stage) => {
    const { root, app } = await guard(stage);
    const other = keyIn(3, 'other');
    expect(await failureOf(app.put(other, ''))).toBe('PERMISSION_DENIED');
    await root.access.addRole('more');
    await root.access.grantPermission('more', { keys: other, right: 'write' });
    await root.access.grantRole('app', 'more');
    expect(await failureOf(app.put(other, ''))).toBe('no failure');
    const { users } = stage.shardOn(3, 3).service.store.state.access;
    expect([...users.values()]).toEqual([expect.objectContaining({ passwordHash: undefined })]);
  }));

test('a change is not acknowledged while a shard that it bears on is down, and reaches it later', () =>
  shardedStory({}, async (stage) => {
    const { root, app } = await guard(stage);
    await app.getMany(KEYS);
    stage.cluster.crash(3);
    expect(await failureOf(root.access.revokeRole('app', 'role', SOON))).toBe('OUTCOME_UNKNOWN');
    expect(await failureOf(app.get(KEYS[1]))).toBe('PERMISSION_DENIED');
    await root.access.addUser('newcomer', 'secret');

    await stage.restart(3);
    expect(await failureOf(root.access.revokeRole('app', 'role'))).toBe('NOT_GRANTED');
    expect(await failureOf(app.get(KEYS[2]))).toBe('PERMISSION_DENIED');
  }));

test('a shard that has had only part of an update judges no login by it, even after a restart', () =>
  shardedStory({}, async ({ cluster, restart, shardOn, until, ...stage }) => {
    const { root, app } = await guard(stage);
    const grant = (keys, wait) =>
      root.access.grantPermission('role', { keys, right: 'read' }, wait);
    // The role then fills an update by itself, and its user has to follow in the next.
    for (let count = 0; count < 40; count++) await grant(`${count}`.padEnd(8000));
    await app.getMany(KEYS);

    const secret = keyIn(3, 'secret');
    cluster.crash(3);
    await failureOf(root.access.revokeRole('app', 'role', SOON));
    await failureOf(grant(secret, SOON));
    const isWidened = () =>
      shardOn(3, 3)?.service.store.state.access.roles.get('role')?.permissions.length === 42;
    let isHeld = false;
    const mend = cluster.network.intercept(({ from, group, message }) => {
      if (from !== 1 || group !== 3 || message.type !== 'relay') return undefined;
      isHeld ||= isWidened();
      return isHeld ? 'drop' : undefined;
    });
    await restart(3);
    await until(() => isHeld);
    expect(await failureOf(app.get(secret, SOON))).toBe('CLUSTER_UNAVAILABLE');
    await cluster.machine(3).process.instance.snapshot();
    await restart(3);
    expect(await failureOf(app.get(secret, SOON))).toBe('CLUSTER_UNAVAILABLE');
    mend();
    expect(await failureOf(app.get(secret))).toBe('PERMISSION_DENIED');
  }));

const LONG_KEYS = { maxKeyBytes: 3e6, maxRequestBytes: 7e6 };
const grantLong = (access, start) =>
  access.grantPermission('role', { keys: start.padEnd(3e6), right: 'read' });

test('a role cannot outgrow what one shard can send to another', () =>
  shardedStory(LONG_KEYS, async ({ embedded }) => {
    const { access } = embedded(1);
    const grant = (start) => failureOf(grantLong(access, start));
    await access.addRole('role');
    expect([await grant('a'), await grant('b'), await grant('c')]).toEqual([
      'no failure',
      'no failure',
      'QUOTA_EXCEEDED',
    ]);
  }));

test('a plain store with such a role is not restored into shards', async () => {
  const [site, one] = await Site.found(1, LONG_KEYS);
  await site.run(one.kv.access.addRole('role'));
  for (const start of 'abc') await site.run(grantLong(one.kv.access, start));
  const backup = await backupOf(site, one);
  one.wipe();
  await expect(restore(site, one, backup, { shards: 2 })).rejects.toThrow('The role "role" takes');
});

test('with keys on disk, a removed user loses its keys in a shard that was down, after a restart of all', () =>
  shardedStory({ keysOnDisk: true }, async (stage) => {
    const { as, root, app } = await guard(stage);
    const owner = await as('app', 2, 'private');
    const lease = await owner.session();
    await app.put(KEYS[2], 'public');
    for (const key of KEYS) await owner.put(key, 'private', { lease });
    await owner.put(keyIn(3, 'unleased'), 'private');
    const checkpoint = (node) => stage.cluster.machine(node).process.instance.snapshot();
    await checkpoint(3);
    stage.cluster.crash(3);
    expect(await failureOf(root.access.removeUser('app', SOON))).toBe('OUTCOME_UNKNOWN');
    await checkpoint(1);

    await stage.restart(1, 2, 3);
    expect(await failureOf(root.access.removeUser('app'))).toBe('UNKNOWN_USER');
    expect(await outcomesOf((key) => owner.get(key))).toEqual(all('UNKNOWN_USER'));
    const counts = [1, 2, 3].map((shard) => stage.shardOn(shard, shard).service.status().keyCount);
    // The key that every story begins with, and the public one.
    expect(counts.reduce((sum, count) => sum + count)).toBe(2);
  }));

test('users log in, lock and lose their rights while group 0 has no leader', () =>
  shardedStory({ shards: 2 }, async (stage) => {
    const { as, root } = await guard(stage);
    stage.cluster.network.intercept(({ group, message }) =>
      group === 0 && /vote|append|heartbeat/i.test(message.type) ? 'drop' : undefined,
    );
    await stage.until(() => stage.cluster.leaderCount === 0);
    const app = await as('app', 3);
    for (const key of KEYS) await app.lock(key);
    await root.access.revokeRole('app', 'role');
    expect(await outcomesOf((key) => app.get(key))).toEqual(all('PERMISSION_DENIED'));
  }));

test('a lease is closed to a user who has no right to one of its keys in another shard', () =>
  shardedStory({}, async (stage) => {
    const { root, app } = await guard(stage);
    const lease = await root.leases.grant({ ttlMs: 600_000 });
    await root.put(keyIn(3, 'secret'), '', { lease });
    const same = app.leases.withId(lease.id);
    for (const call of ['keepAlive', 'status', 'revoke'])
      expect(await failureOf(same[call]())).toBe('PERMISSION_DENIED');
    await root.delete(keyIn(3, 'secret'));
    expect(await same.revoke()).toBe(true);
  }));

test.each([
  ['revokes', 1, (lease) => lease.revoke()],
  ['adds a key to', 2, (lease, kv) => kv.put(KEYS[1], '', { lease })],
])(
  'a user who has just lost the role root %s no lease through a replica that lags',
  (_, shard, use) =>
    shardedStory({ replicationFactor: 3 }, async (stage) => {
      const { as, root } = await guard(stage);
      await root.access.grantRole('app', 'root');
      const lease = await root.leases.grant({ ttlMs: 600_000 });
      for (const key of [KEYS[1], keyIn(3, 'secret')]) await root.put(key, '', { lease });
      await stage.sleep(2000);
      const leaders = [1, shard].map((id) => stage.shardOn(1, id).group.leader.state.id);
      const lagging = [2, 3].find((node) => !leaders.includes(node));
      const app = await as('app', lagging);
      await app.getMany(KEYS);

      const mend = stage.cluster.network.intercept(({ group, to, message }) =>
        group === shard && to === lagging && message.type === 'append' ? 'drop' : undefined,
      );
      await root.access.revokeRole('app', 'root');
      const using = failureOf(use(app.leases.withId(lease.id), app));
      await stage.sleep(20);
      mend();
      expect(await using).toBe('PERMISSION_DENIED');
    }),
);

test('a caller who is not let in gets no shard a copy of a lease', () =>
  shardedStory({}, async (stage) => {
    const { root, app } = await guard(stage);
    const { id } = await root.leases.grant({ ttlMs: 600_000 });
    await root.access.setPassword('app', 'another');
    const operator = stage.remote();
    await operator.login('root', 'root1', { withoutQuorum: true });
    for (const kv of [stage.remote(), app, operator])
      expect(await failureOf(kv.put(KEYS[2], '', { lease: id }))).not.toBe('no failure');
    expect(stage.shardOn(3, 3).service.store.state.leases.byId.has(id)).toBe(false);
  }));

test('wrong guesses through a node that does not hold the home shard are refused, and then barred', () =>
  shardedStory({}, async (stage) => {
    await guard(stage);
    const kv = stage.remote({ nodes: [3] });
    const outcomes = [];
    for (let guess = 0; guess < 6; guess++) outcomes.push(await failureOf(kv.login('app', 'no')));
    expect(outcomes).toEqual([...Array(5).fill('WRONG_PASSWORD'), 'RATE_LIMITED']);
  }));

test('a store that is founded closed lets nobody in but root', async () => {
  const rootPasswordFile = `${await scratchDirectory()}/root.txt`;
  await writeFile(rootPasswordFile, 'secret\n');
  const options = {
    shards: 3,
    replicationFactor: 1,
    listenClient: '127.0.0.1:0',
    electionTimeoutMs: 150,
    heartbeatMs: 30,
    rootPasswordFile,
  };
  const early = [];
  const start = async (given) => {
    const engine = await Engine.start(given);
    early.push(outcomesOf((key) => engine.client(PATIENT).put(key, '')));
    return engine;
  };
  const { nodes } = await startCluster(start, 3, options);
  expect((await Promise.all(early)).flat()).not.toContain('no failure');

  const root = untilTestEnds(await connect([nodes[2].clientAddress], PATIENT));
  await root.login('root', 'secret', { namespace: 'public' });
  expect(await root.count({ prefix: '' })).toBe(0);
  await root.login('root', 'secret', { withoutQuorum: true });
  expect((await root.cluster.status()).groups).toHaveLength(3);
  expect(await failureOf(root.get(KEYS[1]))).toBe('PERMISSION_DENIED');
});
