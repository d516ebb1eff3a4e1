// Clients outlive a restore or a recovery, and still hold what they were given in the lost time.
import { randomBytes } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { describe, expect, test } from 'vitest';
import { recoverSurvivor } from '../../src/admin/recover.ts';
import { restoreBackup } from '../../src/admin/restore.ts';
import { connect } from '../../src/client/index.ts';
import { RemoteChannel } from '../../src/client/remote/remote-channel.ts';
import { silentLogger } from '../../src/platform/logger.ts';
import { putRequest } from '../../src/protocol/requests.ts';
import { ProcessClock } from '../../src/testing/world/process-clock.ts';
import { abortOf, failureOf } from '../client/ways.ts';
import { story } from '../kv/story.ts';
import {
  scratchAddress,
  scratchDirectory,
  startEngine,
  untilTestEnds,
} from '../support/scratch.ts';
import { Site } from '../support/site.ts';
import { backupOf, restore } from './backups.ts';

const HOUR_MS = 3_600_000;
/** The tests wait for a renewal, and for a lock of the lost time to run out. */
const BRIEF_SESSIONS = { timeoutMs: 30_000, sessionTtlMs: 2000 };

test('a client from before a restore cannot touch the leases, locks or keys of a new one', async () => {
  const [root, listenClient] = [await scratchDirectory(), await scratchAddress()];
  const [file, dataDir] = [join(root, 'backup.snap'), join(root, 'new')];
  const before = await startEngine({ dataDir: join(root, 'old'), listenClient });
  const client = async () => untilTestEnds(await connect([listenClient], BRIEF_SESSIONS));
  const grantMany = (kv) =>
    Promise.all(Array.from({ length: 50 }, () => kv.leases.grant({ ttlMs: HOUR_MS })));
  const old = await client();
  const lock = await old.lock('job');
  const session = await old.session();
  await pipeline(old.cluster.backup(), createWriteStream(file));
  await lock.release();
  const lostLeases = await grantMany(old);
  const watcher = await old.watch({ prefix: 'key/' });

  await before.stop({ handOver: false });
  await restoreBackup(file, { dataDir });
  await startEngine({ dataDir, listenClient });

  const fresh = await client();
  for (const [at, lease] of (await grantMany(fresh)).entries())
    await fresh.put(`key/${at}`, '', { lease });
  expect(await Promise.all(lostLeases.map((lease) => lease.revoke()))).not.toContain(true);
  expect(await fresh.count({ prefix: 'key/' })).toBe(50);
  expect(await failureOf(watcher.next())).toBe('COMPACTED');
  // The backup has the lock as held, by a session that the old client still renews.
  expect((await fresh.lock('job')).token).toBeGreaterThan(lock.token);
  expect(await abortOf(session.signal)).toMatchObject({ code: 'SESSION_EXPIRED' });
});

test('a client from before a store was resharded is told of all that it has lost', async () => {
  const [root, listenClient] = [await scratchDirectory(), await scratchAddress()];
  const [file, dataDir] = [join(root, 'backup.snap'), join(root, 'new')];
  const before = await startEngine({ dataDir: join(root, 'old'), listenClient, shards: 4 });
  const old = untilTestEnds(await connect([listenClient], BRIEF_SESSIONS));
  const lock = await old.lock('job');
  await pipeline(old.cluster.backup(), createWriteStream(file));
  const keys = [...'abcdefgh'];
  const lease = await old.leases.grant({ ttlMs: HOUR_MS });
  const watcher = await old.watch({ prefix: 'key/' });
  await before.stop({ handOver: false });

  await restoreBackup(file, { dataDir, shards: 2 });
  await startEngine({ dataDir, listenClient, shards: 2 });
  expect(await failureOf(watcher.next())).toBe('COMPACTED');
  expect(await abortOf(lock.signal)).toBeDefined();
  expect(await failureOf(old.put('leased', '', { lease }))).toBe('UNKNOWN_LEASE');
  for (const key of keys) await old.put(`key/${key}`, '');
  expect(await old.count({ prefix: 'key/' })).toBe(keys.length);
});

test.each([{}, { shards: 2 }])(
  'a backup of %o goes on when its client moves to another node',
  (options) =>
    story(options, async ({ cluster, remote, until }) => {
      const kv = remote();
      for (const key of 'ab') await kv.put(key, randomBytes(600_000));
      await until(async () => (await kv.cluster.status()).clusterVersion > 1);
      const reports = [];
      const pieces = kv.cluster.backup({ onProgress: (...each) => reports.push(each) });
      const { id } = await kv.cluster.status();
      await pieces.next();
      const other = (id % 3) + 1;
      await kv.cluster.transferLeadership(other);
      await kv.refresh([cluster.machine(other).clientAddress]);
      await until(async () => (await kv.cluster.status()).id !== id);
      for await (const _ of pieces);
      expect(reports.at(-1)[0]).toBeGreaterThan(1_200_000);
    }),
);

/** Each takes a node back to how it was, and gives the way to do so. */
const WAYS = {
  async 'a restore'(site, host) {
    const backup = await backupOf(site, host);
    return async (options) => {
      host.wipe();
      await restore(site, host, backup, { id: host.id, ...options });
      await host.start({ members: undefined });
    };
  },
  async 'a recovery'(site, host) {
    await site.tick(500);
    host.kill();
    return async () => {
      await site.run(recoverSurvivor('/data', undefined, host.runtime()));
      await host.start({ members: undefined });
    };
  },
};

/** Makes one attempt, as a client that outlived the node's process would. */
const attempt = (site, host, request, { id, token } = {}) =>
  site.run(host.kv.scope.context.caller.call(request, {}, token, id));

describe.each(Object.keys(WAYS))('after %s', (way) => {
  async function clusterWith(prepare) {
    const [site, one, two] = await Site.found(3);
    const prepared = await site.run(prepare(one.kv));
    return { site, one, two, prepared, goBack: await WAYS[way](site, two) };
  }

  test('no lease id or fencing token of the lost time is given again', async () => {
    const { site, one, two, goBack } = await clusterWith(async () => {});
    const takeSome = async (kv) => {
      const leases = await Promise.all(
        Array.from({ length: 20 }, () => kv.leases.grant({ ttlMs: HOUR_MS })),
      );
      return { ids: leases.map(({ id }) => id), token: (await kv.lock('job')).token };
    };
    const lost = await site.run(takeSome(one.kv));
    await goBack();
    const fresh = await site.run(takeSome(two.kv));
    expect(fresh.ids.filter((id) => lost.ids.includes(id))).toEqual([]);
    expect(fresh.token).toBeGreaterThan(lost.token);
  });

  test('an old lease keeps its keys until it runs out, and nobody can prolong it', async () => {
    const {
      site,
      two,
      prepared: id,
      goBack,
    } = await clusterWith(async (kv) => {
      const lease = await kv.leases.grant({ ttlMs: 20_000 });
      await kv.put('service', '', { lease });
      return lease.id;
    });
    await goBack();
    expect(await two.contents()).toEqual({ service: '' });
    const lease = two.kv.leases.withId(id);
    const uses = [lease.keepAlive(), two.kv.put('other', '', { lease })].map(failureOf);
    expect(await site.run(Promise.all(uses))).toEqual(['UNKNOWN_LEASE', 'UNKNOWN_LEASE']);
    await site.tick(22_000);
    await two.start();
    expect(await two.contents()).toEqual({});
  });

  test("a key on an old lease, such as an etcd client's lock, is kept for a whole TTL", async () => {
    const { site, two, goBack } = await clusterWith(async (kv) => {
      await kv.put('mutex', '', { lease: await kv.leases.grant({ ttlMs: 60_000 }) });
      await kv.lock('job');
      // Long enough for the log to note that a third of the TTL has passed.
      await failureOf(kv.lock('job', { timeoutMs: 25_000 }));
    });
    await goBack();
    await site.tick(55_000);
    expect(await two.contents()).toEqual({ mutex: '' });
  });

  test("an old lock is held for its session's whole TTL, since its holder may trust it that long", async () => {
    const { site, two, goBack } = await clusterWith(async (kv) => {
      const { id: lease } = await kv.leases.grant({ ttlMs: 10_000 });
      await kv.scope.call(
        { type: 'lock', key: 'job', claim: 'old', lease, value: '', waits: false },
        {},
      );
      // Long enough for the log to note that little of the TTL is left.
      await failureOf(kv.lock('job', { timeoutMs: 8500 }));
    });
    await goBack();
    const startMs = site.timeline.nowMs;
    await site.run(two.kv.lock('job'));
    expect(site.timeline.nowMs - startMs).toBeGreaterThan(9900);
  });

  test('an old login is refused', async () => {
    const {
      site,
      two,
      prepared: token,
      goBack,
    } = await clusterWith(async (kv) => {
      await kv.access.addUser('app', 'secret');
      await kv.login('app', 'secret', { namespace: 'public' });
      await kv.put('mine', '');
      return kv.scope.token;
    });
    await goBack();
    expect(await failureOf(attempt(site, two, putRequest('k', ''), { token }))).toBe(
      'UNKNOWN_USER',
    );
    await site.run(two.kv.login('app', 'secret', { namespace: 'public' }));
    expect(await two.contents()).toEqual({ mine: '' });
  });

  test('the retry of a write from the lost time is not taken for a new one', async () => {
    const { site, one, two, goBack } = await clusterWith(async () => {});
    await site.fill(30, one);
    const id = {
      client: 'old',
      sequence: 1,
      oldestPending: 1,
      sinceIndex: (await one.status()).appliedIndex,
    };
    await goBack();
    expect(await failureOf(attempt(site, two, putRequest('k', ''), { id }))).toBe(
      'STALE_OPERATION',
    );
    expect(await two.contents()).toEqual({});
  });
});

test('a second restore of one backup repeats nothing of the first', async () => {
  const [site, one] = await Site.found(1);
  const goBack = await WAYS['a restore'](site, one);
  const seen = [];
  for (let round = 0; round < 2; round++) {
    await goBack();
    const watcher = await site.run(one.kv.watch('job'));
    const [lock, { value }] = await site.run(Promise.all([one.kv.lock('job'), watcher.next()]));
    seen.push({ token: lock.token, lease: value.entry.lease });
    await site.fill(5, one);
  }
  const [first, second] = seen;
  expect(second.lease).not.toBe(first.lease);
  expect(second.token).toBeGreaterThan(first.token + 5);
  expect(await failureOf(site.run(one.kv.watch('job', { fromRevision: first.token })))).toBe(
    'COMPACTED',
  );
});

test('a raise that the operator names is exact', async () => {
  const [site, one] = await Site.found(1);
  await (await WAYS['a restore'](site, one))({ raiseRevisionBy: 500 });
  expect(await site.run(one.kv.put('k', ''))).toEqual({ revision: 502 });
});

test('a remote client does not send a write of unknown outcome to another cluster', () =>
  story({}, async ({ cluster: { world }, embedded }) => {
    const clock = new ProcessClock(world.timeline);
    const platform = { clock, random: world.dice.random, logger: silentLogger };
    const endpoints = [world.machines.get(1).clientAddress];
    const channel = new RemoteChannel({ platform, dial: world.pipes.dialer(clock), endpoints });
    await channel.connected({});
    const retry = (key, historyCount) =>
      new Promise((resolve) => {
        const id = { client: key, sequence: 1, oldestPending: 1, sinceIndex: 0 };
        channel.send(putRequest(key, ''), id, {
          mayHaveApplied: true,
          timeoutMs: 5000,
          historyCount,
          resolve,
          reject: resolve,
        });
      });
    expect(await retry('same', 0)).toMatchObject({ type: 'put' });
    expect(await retry('other', -1)).toMatchObject({ code: 'STALE_OPERATION' });
    expect(await embedded(1).get('other')).toBeUndefined();
  }));
