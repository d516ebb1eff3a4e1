import { describe, expect, test } from 'vitest';
import { inspectBackup } from '../../src/admin/inspection.ts';
import { putRequest } from '../../src/protocol/requests.ts';
import { openBackup } from '../../src/storage/snapshots/backup-file.ts';
import { readWhole } from '../../src/storage/whole-file.ts';
import { failureOf } from '../client/ways.ts';
import { Site } from '../support/site.ts';
import { backupOf, restore, restoreCluster, withBackup } from './backups.ts';

const PATIENT = { timeoutMs: 60_000 };

const placements = async (host) => (await host.status()).groups;

/** One copy of each shard, so that a backup needs every node. */
async function spreadStore(keys = 40) {
  const [site, ...hosts] = await Site.found(3, { shards: 3, replicationFactor: 1 });
  await site.fill(keys);
  return [site, ...hosts];
}

describe('a restore', () => {
  test.each([
    [{ shards: 4, replicationFactor: 2 }, 5, {}],
    [{ shards: 4, replicationFactor: 2 }, 1, {}],
    [{ shards: 4, replicationFactor: 1 }, 4, { shards: 7, replicationFactor: 3 }],
    [{ shards: 4, replicationFactor: 1 }, 2, { shards: 1 }],
    [{ shards: 4, replicationFactor: 1 }, 3, { shards: 0 }],
    [{}, 4, { shards: 5 }],
  ])('of %o onto %i nodes with %o has every key', async (before, nodes, changes) => {
    const [site, one] = await Site.found(3, before);
    await site.fill(30);
    await site.run(one.kv.put('expiring', '', { ttlMs: 15_000 }));
    const backup = await backupOf(site, one);
    const { revision: lost } = await site.run(one.kv.put('lost', ''));
    const hosts = await restoreCluster(site, backup, nodes, changes);

    const last = hosts.at(-1);
    expect(await last.contents()).toEqual({ ...site.written, expiring: '' });
    const keys = Object.keys(site.written);
    const entries = await site.run(last.kv.getMany(keys));
    expect(entries.map((entry) => entry?.text())).toEqual(Object.values(site.written));
    for (const key of keys)
      expect((await site.run(last.kv.put(key, ''))).revision).toBeGreaterThan(lost);
    const { shards, replicationFactor = 3 } = { ...before, ...changes };
    const sizes = (await placements(last)).map(({ voters }) => voters.length);
    expect(sizes).toEqual(Array(shards).fill(Math.min(nodes, replicationFactor)));
    await site.tick(15_000);
    expect(await site.run(last.kv.get('expiring'))).toBeUndefined();
  });

  test('onto one node is spread over those that join', async () => {
    const [site, one] = await spreadStore();
    const [alone] = await restoreCluster(site, await backupOf(site, one), 1, {
      replicationFactor: 3,
    });
    const joining = { join: [alone.address], shards: 3 };
    const [second] = [await site.join(joining), await site.join(joining)];
    await site.tick(20_000);
    alone.kill();
    expect(await second.contents()).toEqual(site.written);
  });

  test('leaves founders that a wiped one rejoins, with no shard founded again', async () => {
    const [site, one] = await spreadStore();
    const changes = { shards: 2, replicationFactor: 3 };
    const [first, second] = await restoreCluster(site, await backupOf(site, one), 3, changes);
    first.wipe();
    await site.run((await first.start()).node.waitReady(PATIENT));
    second.kill();
    expect(await first.contents()).toEqual(site.written);
  });

  test('with an exact raise still goes on from the highest revision of any shard', async () => {
    const [site, one] = await spreadStore(0);
    for (let count = 0; count < 30; count++) await site.run(one.kv.put('busy', ''));
    const { revision } = await site.run(one.kv.get('busy'));
    const changes = { shards: 2, raiseRevisionBy: 0 };
    const [host] = await restoreCluster(site, await backupOf(site, one), 1, changes);
    for (const key of ['a', 'b', 'c', 'd'])
      expect((await site.run(host.kv.put(key, ''))).revision).toBeGreaterThan(revision);
  });

  test.each([
    [3, 3],
    [3, 5],
    [3, 0],
    [undefined, 2],
  ])('from %s shards to %i applies no retry a second time', async (before, shards) => {
    const [site, one] = await Site.found(1, { shards: before });
    const { caller, channel } = one.kv.scope.context;
    const id = { client: 'old', sequence: 1, oldestPending: 1, sinceIndex: channel.appliedIndex };
    await site.run(caller.call(putRequest('key', 'first'), {}, undefined, id));
    await site.run(one.kv.put('key', 'second'));
    const [host] = await restoreCluster(site, await backupOf(site, one), 1, { shards });
    const retry = host.kv.scope.context.caller.call(putRequest('key', 'first'), {}, undefined, id);
    const outcome = await site.run(retry.then(({ type }) => type).catch(({ code }) => code));
    expect(outcome).toBe(before === shards ? 'put' : 'STALE_OPERATION');
    expect(await host.contents()).toEqual({ key: 'second' });
  });

  test('gives founders that differ in their shards different clusters', async () => {
    const [site, one, two] = await spreadStore(0);
    const backup = await backupOf(site, one);
    const clusterOf = async (host, options) => {
      host.wipe();
      const founder = { id: host.number, members: one.options.members, ...options };
      return (await restore(site, host, backup, founder)).clusterId;
    };
    const usual = await clusterOf(one, {});
    expect(await clusterOf(two, { shards: 3, replicationFactor: 1 })).toBe(usual);
    expect(await clusterOf(two, { shards: 4 })).not.toBe(usual);
    expect(await clusterOf(two, { replicationFactor: 2 })).not.toBe(usual);
  });

  test.each([
    [{ shards: 257 }, 'shards'],
    [{ shards: 1.5 }, 'shards'],
    [{ replicationFactor: 10 }, 'replicationFactor'],
    [{ shards: 0, replicationFactor: 2 }, 'leave out the replication factor'],
  ])('with %o is refused', async (options, problem) => {
    const [site, one] = await Site.found(1, { shards: 2 });
    const backup = await backupOf(site, one);
    one.wipe();
    await expect(restore(site, one, backup, options)).rejects.toThrow(problem);
    expect(one.disk.paths).toEqual(['/backup']);
  });
});

describe.each([
  [3, 3],
  [3, 5],
  [3, 0],
  [undefined, 4],
])('after a restore from %s shards to %i', (before, shards) => {
  const KEYS = ['a', 'b', 'c', 'd', 'e', 'f'];
  const keysOf = async (site, { kv }) =>
    (await site.run(kv.scan({ prefix: '' }, PATIENT).toArray())).map(({ key }) => key);

  test('leases and locks hold for one whole TTL, and then end in every shard', async () => {
    const [site, one] = await Site.found(3, { shards: before, replicationFactor: before && 1 });
    const lease = await site.run(one.kv.leases.grant({ ttlMs: 10_000 }));
    for (const key of KEYS) await site.run(one.kv.put(key, '', { lease }));
    await site.run(Promise.all(['x', 'y', 'z'].map((name) => one.kv.lock(name))));
    await site.tick(6000);
    const backup = await backupOf(site, one);
    const lost = await site.run(one.kv.leases.grant({ ttlMs: 10_000 }));
    const { token } = await site.run(one.kv.lock('later'));
    const [, host] = await restoreCluster(site, backup, 2, { shards });

    await site.tick(6000);
    expect(await keysOf(site, host)).toEqual([...KEYS, 'x', 'y', 'z']);
    expect(await site.run(host.kv.tryLock('y'))).toBeUndefined();
    const prolonging = host.kv.leases.withId(lease.id).keepAlive();
    expect(await site.run(failureOf(prolonging))).toBe('UNKNOWN_LEASE');
    expect((await site.run(host.kv.leases.grant({ ttlMs: 10_000 }))).id).not.toBe(lost.id);
    await site.tick(8000);
    expect(await keysOf(site, host)).toEqual([]);
    for (const name of ['y', 'later'])
      expect((await site.run(host.kv.lock(name))).token).toBeGreaterThan(token);
  });

  test('users have their roles and their private keys, and nobody else gets in', async () => {
    const [site, one] = await Site.found(1, { shards: before });
    const prepare = async (ann) => {
      await ann.register('ann', 'her secret');
      await ann.login('ann', 'her secret');
      for (const key of KEYS) await ann.put(`private/${key}`, '');
    };
    await site.run(one.kv.access.addUser('root', 'secret'));
    await site.run(prepare(one.node.client()));
    await site.run(one.kv.login('root', 'secret', { namespace: 'public' }));
    for (const key of KEYS) await site.run(one.kv.put(key, ''));
    await site.run(one.kv.access.grantRole('root', 'root'));
    await site.run(one.kv.access.enable());
    const [host] = await restoreCluster(site, await backupOf(site, one), 1, { shards });

    for (const key of KEYS)
      expect(await site.run(failureOf(host.kv.get(key, PATIENT)))).toBe('PERMISSION_DENIED');
    await site.run(host.kv.login('ann', 'her secret'));
    expect(await keysOf(site, host)).toEqual(KEYS.map((key) => `private/${key}`));
    await site.run(host.kv.login('root', 'secret', { namespace: 'public' }));
    expect(await keysOf(site, host)).toEqual(KEYS);
    const keyCount = async () => (await site.run(host.kv.cluster.status())).keyCount;
    await site.run(host.kv.access.removeUser('ann'));
    expect(await keyCount()).toBe(KEYS.length);
  });
});

test.each([3, 5])(
  'a key whose lease ended during the backup is gone from %i shards',
  async (shards) => {
    const [site, one] = await spreadStore(0);
    const lease = await site.run(one.kv.leases.grant({ ttlMs: 600_000 }));
    for (const key of 'abcdefgh') await site.run(one.kv.put(key, '', { lease }));
    const [pieces, saved] = [one.kv.cluster.backup(), []];
    // The preamble, the directory, and shards 3 and 2.
    for (let count = 0; count < 4; count++) saved.push((await site.run(pieces.next())).value);
    await site.run(lease.revoke());
    await site.run(
      (async () => {
        for await (const piece of pieces) saved.push(piece);
      })(),
    );
    const backup = Buffer.concat(saved);
    const { keyCount } = await withBackup(site, one, backup, (at) => inspectBackup('/backup', at));
    expect(keyCount).toBeGreaterThan(0);
    const [host] = await restoreCluster(site, backup, 1, { shards });
    expect(await host.contents()).toEqual({});
  },
);

test.each([3, 5])(
  'a lease id that passed to another namespace during the backup takes no key across, in %i shards',
  async (shards) => {
    const [site, one, two] = await spreadStore(0);
    const keys = [...'abcdefgh'];
    for (const user of ['root', 'ann']) await site.run(one.kv.register(user, 'secret'));
    await site.run(one.kv.login('root', 'secret', { namespace: 'public' }));
    await site.run(two.kv.login('ann', 'secret'));
    const lease = await site.run(one.kv.leases.grant({ id: '7', ttlMs: 600_000 }));
    for (const key of keys) await site.run(one.kv.put(key, '', { lease }));
    for (const key of keys) await site.run(two.kv.put(key, 'hers'));
    const [pieces, saved] = [one.kv.cluster.backup(), []];
    for (let count = 0; count < 4; count++) saved.push((await site.run(pieces.next())).value);
    await site.run(lease.revoke());
    await site.run(two.kv.leases.grant({ id: '7', ttlMs: 5000 }));
    const readRest = async () => {
      for await (const piece of pieces) saved.push(piece);
    };
    await site.run(readRest());

    const [host] = await restoreCluster(site, Buffer.concat(saved), 1, { shards });
    await site.tick(10_000);
    expect(await host.contents()).toEqual({});
    await site.run(host.kv.login('ann', 'secret'));
    expect(Object.keys(await host.contents())).toEqual(keys);
  },
);

describe('a backup', () => {
  test('is inspected shard by shard, and has shard 1 last', async () => {
    const [site, one] = await spreadStore();
    const backup = await backupOf(site, one);
    const summary = await withBackup(site, one, backup, (at) => inspectBackup('/backup', at));
    expect(summary).toMatchObject({ application: 'shards', keyCount: 40, bytes: backup.length });
    expect(summary.groups.map(({ name }) => name)).toEqual(['shard-1', 'shard-2', 'shard-3']);
    const { paths } = await withBackup(site, one, backup, (at) => openBackup(at.files, '/backup'));
    expect([...paths.keys()]).toEqual([0, 3, 2, 1]);
  });

  test('is for root alone, from the moment that there is private data', async () => {
    const [site, one, two] = await spreadStore();
    await site.run(two.kv.access.addUser('root', 'secret'));
    const pieces = one.kv.cluster.backup();
    await site.run(pieces.next());
    const reading = failureOf(pieces.next());
    one.disk.latencyMs = (operation) => (operation === 'flush' ? 300 : 0);
    await site.run(two.kv.register('ann', 'her secret'));
    expect(await site.run(reading)).toBe('PERMISSION_DENIED');
    expect(await failureOf(backupOf(site, one))).toBe('PERMISSION_DENIED');
    await site.run(one.kv.login('root', 'secret'));
    expect((await backupOf(site, one)).length).toBeGreaterThan(30_000);
  });

  test('that is cut short or damaged anywhere is refused, and nothing is made', async () => {
    const [site, one] = await spreadStore(6);
    const backup = await backupOf(site, one);
    one.wipe();
    const offsets = [
      0,
      9,
      16,
      40,
      backup.length >> 1,
      ...[60, 16, 9, 1].map((n) => backup.length - n),
    ];
    for (const offset of offsets) {
      const flipped = Buffer.from(backup);
      flipped[offset] ^= 4;
      for (const file of [flipped, backup.subarray(0, offset)])
        expect(await failureOf(restore(site, one, file, {}))).toBe('DATA_CORRUPTION');
    }
    const extended = Buffer.concat([backup, backup]);
    expect(await failureOf(restore(site, one, extended, {}))).toBe('DATA_CORRUPTION');
    expect(one.disk.paths).toEqual(['/backup']);
  });

  test("is not a file from a node's folder of snapshots", async () => {
    const [site, one] = await Site.found(1, { shards: 1 });
    await backupOf(site, one);
    const { files } = one.runtime();
    const path = one.snapshotFiles.find((name) => name.includes('/1-'));
    const snapshot = await site.run(readWhole(files, path));
    one.wipe();
    await expect(restore(site, one, snapshot, {})).rejects.toThrow('of group 1 alone');
  });

  test.each(['dies', 'is drained'])('goes on when the node that it reads from %s', async (fate) => {
    const [site, one, ...others] = await Site.found(5, { shards: 5 });
    await site.fill(200);
    let victim;
    site.tap('relayReply', ({ data }, { from }) => {
      if (victim || data.length < 16_000) return undefined;
      victim = others.find(({ id }) => id === from);
      if (fate === 'dies') victim.kill();
      else void one.kv.cluster.drain(from);
      return fate === 'dies' ? undefined : 2500;
    });
    const backup = await backupOf(site, one);
    expect(victim).toBeDefined();
    const [host] = await restoreCluster(site, backup, 1, {});
    expect(await host.contents()).toEqual(site.written);
  });

  test('names the shard that has no quorum, and with allowStale needs none', async () => {
    const [site, one, two, three] = await Site.found(3, { shards: 2 });
    await site.fill(10);
    await site.tick(500);
    site.network.intercept(({ group }) => (group === 2 ? 'drop' : undefined));
    await site.tick(5000);
    await expect(backupOf(site, one, { timeoutMs: 20_000 })).rejects.toThrow('group shard-2');
    for (const host of [two, three]) host.kill();
    const [host] = await restoreCluster(site, await backupOf(site, one, { allowStale: true }), 1);
    expect(await host.contents()).toEqual(site.written);
  });

  test('waits for a snapshot that takes longer than a call between nodes may', async () => {
    const [site, one, two] = await spreadStore();
    let isSlow = true;
    const usual = two.disk.latencyMs;
    two.disk.onOperation = (operation, path) => {
      const isFirstOfSnapshot = isSlow && operation === 'write' && path.includes('snapshots');
      two.disk.latencyMs = isFirstOfSnapshot ? () => 12_000 : usual;
      isSlow &&= !isFirstOfSnapshot;
    };
    const startMs = site.timeline.nowMs;
    await backupOf(site, one);
    expect(site.timeline.nowMs - startMs).toBeGreaterThan(12_000);
    expect(two.count('took a snapshot')).toBe(1);
  });

  test('reports progress that ends at its size, and only so many are read at once', async () => {
    const [site, one] = await spreadStore();
    const reports = [];
    const { length } = await backupOf(site, one, { onProgress: (...each) => reports.push(each) });
    expect(reports.pop()).toEqual([length, length]);
    expect(reports.every(([done, total]) => done < total)).toBe(true);

    const begin = () => site.run(one.kv.cluster.backup().next());
    for (let count = 0; count < 8; count++) await begin();
    expect(await failureOf(begin())).toBe('RATE_LIMITED');
    await site.tick(11_000);
    expect((await backupOf(site, one)).length).toBeGreaterThan(30_000);
  });

  test('asks no other node before the cluster is at version 2', async () => {
    const [site, one] = await Site.found(3, {
      shards: 3,
      replicationFactor: 1,
      maxClusterVersion: 1,
    });
    const relayed = site.tap('relay');
    expect(await failureOf(backupOf(site, one))).toBe('UNSUPPORTED_VERSION');
    expect(relayed).toHaveLength(0);
  });
});
