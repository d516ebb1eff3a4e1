import { expect, test } from 'vitest';
import { FOREVER } from '../../src/base/wait.ts';
import { putRequest } from '../../src/protocol/requests.ts';
import { abortOf, failureOf, keysOf } from '../client/ways.ts';
import { SHORT_LOG } from '../kv/story.ts';
import { keyIn, shardedStory } from './stage.ts';

const KEYS = [1, 2, 3].map((shard) => keyIn(shard));
const ALL = { prefix: 'key/' };
const LONG = { ttlMs: 3_600_000 };

test('a lease has keys in every shard, and none is left once it is revoked', () =>
  shardedStory({}, async ({ remote }) => {
    const kv = remote({ nodes: [3] });
    const lease = await kv.leases.grant(LONG);
    await Promise.all(KEYS.map((key) => kv.put(key, '', { lease })));
    await lease.keepAlive();
    expect(await lease.status()).toMatchObject({ ...LONG, keys: KEYS.toSorted() });
    expect((await kv.leases.list()).map(({ id }) => id)).toEqual([lease.id]);

    expect(await lease.revoke()).toBe(true);
    expect(await kv.getMany(KEYS, { consistency: 'eventual' })).toEqual(KEYS.map(() => undefined));
    for (const key of KEYS)
      expect(await failureOf(kv.put(key, '', { lease }))).toBe('UNKNOWN_LEASE');
    expect(await lease.revoke()).toBe(false);
  }));

test('keys outlast many TTLs while the session is renewed, and go in every shard once it is not', () =>
  shardedStory({}, async ({ cluster, remote, sleep, until }) => {
    const [kv, observer] = [remote({ sessionTtlMs: 2000 }), remote()];
    const lease = await kv.leases.grant({ ttlMs: 2000 });
    for (const key of KEYS) await kv.put(key, '', { lease });
    let renewedAtMs = 0;
    for (let round = 0; round < 10; round++) {
      await sleep(1000);
      renewedAtMs = cluster.nowMs;
      await lease.keepAlive();
    }
    await until(async () => (await observer.count(ALL)) < 3);
    expect(cluster.nowMs - renewedAtMs).toBeGreaterThanOrEqual(2000);
    await until(async () => (await lease.status()) === undefined);
    expect(await observer.count(ALL)).toBe(0);
  }));

test('a session costs nothing in a shard that it does not use, and its renewals nothing in one that it does', () =>
  shardedStory({}, async ({ remote, shardOn, sleep }) => {
    await sleep(2000);
    const applied = (shard) => shardOn(shard, shard).group.appliedIndex;
    const [kv, unused] = [remote({ sessionTtlMs: 1000 }), applied(3)];
    await kv.put(KEYS[1], '', { lease: await kv.session() });
    const used = applied(2);
    await sleep(20_000);
    expect(applied(2)).toBe(used);
    await kv.close();
    expect([applied(2), applied(3)]).toEqual([used + 1, unused]);
  }));

test('a lock is in the shard of its key, and passes on in order, after however long a wait', () =>
  shardedStory({}, async ({ remote, sleep, shardOn }) => {
    const [first, second, third] = [1, 1, 3].map((node) => remote({ nodes: [node] }));
    const held = await first.lock(KEYS[1]);
    const next = second.lock(KEYS[1]);
    await sleep(100);
    const last = third.lock(KEYS[1]);
    await third.lock(KEYS[2]);
    await sleep(30_000);
    expect(shardOn(2, 2).service.store.state.locks.byAddress.size).toBe(1);
    expect((await first.locks()).map(({ key, waiters }) => [key, waiters])).toEqual([
      [KEYS[1], 2],
      [KEYS[2], 0],
    ]);
    expect(held.signal.aborted).toBe(false);

    await first.close();
    const granted = await next;
    expect(granted.token).toBeGreaterThan(held.token);
    await third.delete(KEYS[1]);
    expect((await abortOf(granted.signal)).code).toBe('LOCK_LOST');
    expect((await last).token).toBeGreaterThan(granted.token);
  }));

test('a waiter hears of its grant though the node of its shard has restarted meanwhile', () =>
  shardedStory({}, async ({ remote, restart, sleep }) => {
    const [holder, waiter] = [remote({ nodes: [1] }), remote({ nodes: [1] })];
    const held = await holder.lock(KEYS[1]);
    const waiting = waiter.lock(KEYS[1]);
    await sleep(100);
    await restart(2);
    await held.release();
    expect((await waiting).token).toBeGreaterThan(held.token);
  }));

test('a revoke is not acknowledged while a shard with its keys is down, and is finished after a restart of all', () =>
  shardedStory(SHORT_LOG, async ({ cluster, remote, restart, until }) => {
    const kv = remote({ nodes: [1] });
    const [lease, other] = [await kv.leases.grant(LONG), await kv.leases.grant(LONG)];
    for (const key of KEYS) await kv.put(key, '', { lease });
    await kv.put(keyIn(2, 'other'), '', { lease: other });

    cluster.crash(3);
    expect(await failureOf(lease.revoke({ timeoutMs: 4000 }))).toBe('OUTCOME_UNKNOWN');
    expect(await kv.getMany(KEYS.slice(0, 2))).toEqual([undefined, undefined]);
    expect(await other.revoke()).toBe(true);
    // What is left to tell is then in a snapshot.
    for (let round = 0; round < 30; round++) await kv.put(keyIn(1, 'filler'), 'x'.repeat(500));

    await restart(1, 2, 3);
    await until(async () => (await kv.count(ALL)) === 0);
  }));

test('an id that is granted again does not take over the keys of the earlier lease', () =>
  shardedStory({}, async ({ cluster, remote, restart, sleep }) => {
    const kv = remote({ nodes: [1] });
    await kv.put(KEYS[2], 'old', { lease: await kv.leases.grant({ id: '7', ttlMs: 500 }) });
    cluster.crash(3);
    await sleep(2000);
    const granting = kv.leases.grant({ id: '7', ...LONG });
    await sleep(1000);
    await restart(3);
    await kv.put(keyIn(3, 'key/new'), 'new', { lease: await granting });
    expect(await keysOf(kv.scan(ALL))).toEqual([keyIn(3, 'key/new')]);
  }));

test('a relayed write whose id is forgotten ends, though it has no deadline, as that of a lock has none', () =>
  shardedStory({}, async ({ embedded, sleep }) => {
    const { caller, channel } = embedded(1).scope.context;
    const sinceIndex = channel.appliedIndex;
    const put = (sequence) => {
      const id = { client: 'one', sequence, oldestPending: sequence, sinceIndex };
      return caller.call(putRequest(KEYS[2], ''), FOREVER, undefined, id);
    };
    await put(2);
    expect(await Promise.race([failureOf(put(1)), sleep(5000)])).toBe('OUTCOME_UNKNOWN');
  }));

test('while the home shard is down nobody else gets a lock, and keys with no lease are served', () =>
  shardedStory({}, async ({ cluster, remote, restart, sleep }) => {
    const [holder, rival] = [remote({ nodes: [2], sessionTtlMs: 2000 }), remote({ nodes: [3] })];
    const held = await holder.lock(KEYS[1]);
    cluster.crash(1);
    await sleep(5000);
    expect(held.signal.aborted).toBe(true);
    await rival.put(KEYS[2], 'served');
    expect(await rival.get(KEYS[1])).toBeDefined();
    await restart(1);
    expect((await rival.lock(KEYS[1])).token).toBeGreaterThan(held.token);
  }));

test('a cluster at version 1 refuses sessions and users, and says what it needs', () =>
  shardedStory({ maxClusterVersion: 1 }, async ({ remote }) => {
    const kv = remote();
    const calls = [
      () => kv.lock('job'),
      () => kv.register('app', 'secret'),
      () => kv.put('a', '', { lease: '7' }),
    ];
    for (const call of calls)
      await expect(call()).rejects.toThrow('needs version 2 of the cluster');
    expect([await kv.locks(), await kv.leases.list()]).toEqual([[], []]);
  }));

test('a home shard whose node has missed the rise of the version still informs the other shards', () =>
  shardedStory({ maxClusterVersion: 1 }, async (stage) => {
    const { cluster, embedded, sleep, statusOf, until, upgrade } = stage;
    for (const id of [1, 2]) await upgrade(id).then(() => sleep(2000));
    const mend = cluster.network.intercept(({ to, group, message }) =>
      to === 1 && group === 0 && message.type !== 'hostBeat' ? 'drop' : undefined,
    );
    await upgrade(3);
    await until(async () => (await statusOf(2)).clusterVersion === 2);
    void sleep(3000).then(mend);

    const [root, stranger] = [embedded(2), embedded(2)];
    await root.register('root', 'secret');
    await root.login('root', 'secret');
    await root.access.enable();
    expect(await failureOf(stranger.get(KEYS[1]))).toBe('PERMISSION_DENIED');
  }));
