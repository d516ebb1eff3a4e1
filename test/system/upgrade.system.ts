// Real processes of each earlier release, together with those of this one.
import { existsSync } from 'node:fs';
import { readdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { built, CURRENT, RELEASED } from '../../scripts/releases.ts';
import { BCRYPT_HASHES } from '../../src/testing/world/bcrypt-hashes.ts';
import { launch } from '../support/processes.ts';
import { scratchDirectory } from '../support/scratch.ts';
import { Cluster, Node } from './upgrade/cluster.ts';
import { Load } from './upgrade/load.ts';
import { clientAt, clientOf, closeClients, loggedIn, statusBy } from './upgrade/programs.ts';
import { raftNode } from './upgrade/raft-nodes.ts';
import { storedVersion } from './upgrade/snapshots.ts';
import {
  backUpAndWipe,
  expectServiceUnder,
  KEEPING_THE_LOG,
  PURGING_THE_LOG,
  replaceBySnapshot,
} from './upgrade/steps.ts';
import { enableAccessControl, plainStore, shardedStore } from './upgrade/stores.ts';
import { until } from './upgrade/until.ts';

const KINDS = [plainStore, shardedStore, raftNode];
const QUOTA_BYTES = 10_000;

vi.setConfig({ testTimeout: 600_000, hookTimeout: 600_000 });
afterEach(closeClients);

describe.for(RELEASED)('beside release $name', (released) => {
  let old;
  beforeAll(async () => {
    old = await built(released);
  });

  test.for([plainStore, shardedStore])(
    'a client that reads from any node of $name sees its own writes, though no node waits for them',
    async (kind) => {
      const cluster = await Cluster.found(kind, [old, old, old]);
      const kv = await clientOf(CURRENT, cluster.endpoints, { readFrom: 'any' });
      const keys = ['a', 'b', 'c', 'd'];
      const eventual = { consistency: 'eventual' };
      const gets = async () =>
        (await cluster.statuses()).map(
          ({ calls }) => calls.find(({ operation }) => operation === 'get')?.count ?? 0,
        );
      await until(async () => {
        await kv.get('a', eventual);
        expect(Math.min(...(await gets()))).toBeGreaterThan(0);
      });
      for (let round = 0; round < 100; round++) {
        await Promise.all(keys.map((key) => kv.put(key, String(round))));
        const found = await kv.getMany(keys, eventual);
        expect(found.map((entry) => entry?.text())).toEqual(keys.map(() => String(round)));
      }
    },
  );

  test.for(KINDS)(
    '$name is upgraded under load, one node at a time, and loses nothing',
    async (kind) => {
      const cluster = await Cluster.found(kind, [old, old, old], PURGING_THE_LOG);
      const load = await kind.startLoad(cluster, [old, CURRENT]);
      const run = { cluster, load };
      const [first, second, third] = cluster.nodes;
      await expectServiceUnder(first, run, old.clusterVersion);

      // Both of the others are old, so the snapshot goes from the old release to the new.
      await replaceBySnapshot(cluster, first, CURRENT);
      await expectServiceUnder(second, run, old.clusterVersion);
      await expectServiceUnder(first, run, old.clusterVersion);

      // Both of the others are new. They must not raise the version while the old node is away.
      await cluster.replace(second, CURRENT);
      await replaceBySnapshot(cluster, third, old);
      await expectServiceUnder(third, run, old.clusterVersion);
      await expectServiceUnder(second, run, old.clusterVersion);

      // One crashes and goes back. Every node has then run the new release, but never all at once.
      await first.process.kill('SIGKILL');
      await first.start(old);
      await cluster.ready();
      await cluster.replace(third, CURRENT);
      await expectServiceUnder(second, run, old.clusterVersion);

      await cluster.replace(first, CURRENT);
      await cluster.reachesVersion(CURRENT.clusterVersion);
      await expectServiceUnder(first, run, CURRENT.clusterVersion);

      await Promise.all(cluster.nodes.map((node) => node.process.kill('SIGKILL')));
      await Promise.all(cluster.nodes.map((node) => node.start(CURRENT)));
      await cluster.ready();
      await expectServiceUnder(third, run, CURRENT.clusterVersion);
      await load.expectNothingLost();
      await kind.expectWhatIsNew?.(cluster);
    },
  );

  test('a new client does not send what an old node would misread', async () => {
    const cluster = await Cluster.found(plainStore, [old]);
    const kv = await clientOf(CURRENT, cluster.endpoints);
    await kv.register('app', 'secret');
    await kv.login('app', 'secret');
    await kv.put('expiring', '1', { ttlMs: 60_000 });
    const [passwordHash] = Object.values(BCRYPT_HASHES);
    for (const call of [
      () => kv.increment('n'),
      () => kv.update('expiring', () => '2'),
      () => kv.access.change('setPassword', { user: 'app', passwordHash }),
    ])
      await expect(call()).rejects.toMatchObject({ code: 'UNSUPPORTED_VERSION' });
    await kv.login('app', 'secret');
  });

  test('with maxClusterVersion, a store whose nodes are all upgraded can still go back', async () => {
    const cluster = await Cluster.found(plainStore, [old, old, old], KEEPING_THE_LOG);
    const load = await plainStore.startLoad(cluster, [old, CURRENT]);
    const held = { maxClusterVersion: old.clusterVersion };
    for (const node of cluster.nodes) await cluster.replace(node, CURRENT, held);
    await expectServiceUnder(cluster.nodes[0], { cluster, load }, old.clusterVersion);

    for (const node of cluster.nodes) await cluster.replace(node, old);
    await expectServiceUnder(cluster.nodes[0], { cluster, load }, old.clusterVersion);
    await load.expectNothingLost();
  });

  test('the old release restores a backup that the new one made while the version was held', async () => {
    const cluster = await Cluster.found(plainStore, [old]);
    const [node] = cluster.nodes;
    await cluster.replace(node, CURRENT, { maxClusterVersion: old.clusterVersion });
    await (await clientAt(CURRENT, node)).put('greeting', 'hello');
    const restoreBy = await backUpAndWipe(node);

    expect(await restoreBy(old)).toMatchObject({ code: 0 });
    await node.start(old);
    expect((await (await clientAt(CURRENT, node)).get('greeting')).text()).toBe('hello');
  });

  test('neither release opens a directory that the other is using, and each opens it after a crash', async () => {
    const options = { maxClusterVersion: old.clusterVersion };
    const cluster = await Cluster.found(plainStore, [old]);
    const [node] = cluster.nodes;
    const intruder = Object.assign(await Node.create(plainStore, node.id), {
      dataDir: node.dataDir,
    });
    for (const [next, nextOptions] of [[CURRENT, options], [old]]) {
      expect(await intruder.refusalOf(next)).toContain('DIRECTORY_IN_USE');
      await (await clientAt(next, node)).put(next.name, '');
      await node.process.kill('SIGKILL');
      await node.start(next, nextOptions);
    }
    expect(await (await clientAt(old, node)).count({ prefix: '' })).toBe(2);
  });

  test('old and new founders found a cluster together, and a full store refuses the same logins on both', async () => {
    const options = { ...KEEPING_THE_LOG, quotaBytes: QUOTA_BYTES };
    const cluster = await Cluster.found(plainStore, [old, CURRENT, CURRENT], options);
    const [first, second] = cluster.nodes;
    await enableAccessControl(cluster);
    const root = await loggedIn(clientAt(CURRENT, first), 'root');
    await root.put('filler', '');
    await root.put('filler', 'x'.repeat(QUOTA_BYTES - (await root.cluster.status()).dataBytes));

    // Each node answers with what it has applied itself.
    const logins = () =>
      Promise.all(
        cluster.nodes.map((node) =>
          loggedIn(clientAt(node.release, node), 'app').then(
            () => 'accepted',
            ({ code }) => code,
          ),
        ),
      );
    const outcome = old.clusterVersion === 1 ? 'QUOTA_EXCEEDED' : 'accepted';
    for (const leader of [first, second]) {
      await cluster.whileLeading(leader, async () => {
        expect(await logins()).toEqual([outcome, outcome, outcome]);
      });
    }
    // A hash check waits for a change of a key. This one leaves the store as full as it was.
    const { value } = await root.get('filler');
    const rewrites = new Load();
    rewrites.repeat('rewrites', () => root.put('filler', value));
    await plainStore.expectReplicasToAgree(cluster);
    await rewrites.stop();

    await cluster.replace(first, CURRENT);
    await cluster.reachesVersion(CURRENT.clusterVersion);
    expect(await logins()).toEqual(['accepted', 'accepted', 'accepted']);
  });

  test('a new node joins an old cluster, and the `keelson status` of each release shows them all', async () => {
    const cluster = await Cluster.found(plainStore, [old, old, old]);
    await (await clientAt(old, cluster.nodes[0])).put('greeting', 'hello');
    const releasesIn = (table) => table.match(/(?<=^\d+ .* )\S+$/gm);
    const allOld = [old.name, old.name, old.name];
    expect(releasesIn(await statusBy(CURRENT, cluster.nodes[0]))).toEqual(allOld);

    const newcomer = await cluster.newcomer();
    await newcomer.start(CURRENT);
    cluster.nodes.push(newcomer);
    await cluster.ready();
    expect((await (await clientAt(old, newcomer)).get('greeting')).text()).toBe('hello');

    const expectBothToShowAll = (...flags) =>
      Promise.all(
        [cluster.nodes[0], newcomer].map(async (node) => {
          const [table, json] = await Promise.all([
            statusBy(CURRENT, node, ...flags),
            statusBy(old, node, '--json', ...flags),
          ]);
          expect(releasesIn(table)).toEqual([...allOld, CURRENT.name]);
          expect(table).toContain(`Cluster version: ${old.clusterVersion}`);
          expect(JSON.parse(json).nodes).toMatchObject(
            [1, 2, 3, 4].map((id) => ({ id, keyCount: 1 })),
          );
        }),
      );
    await expectBothToShowAll();
    await enableAccessControl(cluster);
    await expectBothToShowAll('--user', 'root');
  });

  describe.runIf(released.clusterVersion < CURRENT.clusterVersion)(
    'once the version is raised',
    () => {
      const bothVersions = `up to ${released.clusterVersion}, and the cluster is at version ${CURRENT.clusterVersion}`;
      const newerFormat = RegExp(
        `version ${CURRENT.clusterVersion}, and this release reads .*${released.clusterVersion}; use a newer release`,
      );

      test('an old node is refused, whether it asks to join or comes as a founder that lost its data', async () => {
        const cluster = await Cluster.found(plainStore, [CURRENT, CURRENT, CURRENT]);
        await cluster.reachesVersion(CURRENT.clusterVersion);
        const [first, , third] = cluster.nodes;
        const kv = await clientAt(CURRENT, first);
        await kv.put('greeting', 'hello');
        expect(JSON.parse(await statusBy(old, first, '--json')).nodes).toMatchObject(
          [1, 2, 3].map((id) => ({ id, term: expect.any(Number) })),
        );
        const members = async () =>
          (await first.status()).members.map(({ id, role }) => [id, role]);
        const before = await members();

        const newcomer = await cluster.newcomer();
        expect(await newcomer.refusalOf(old)).toContain(bothVersions);
        expect(existsSync(newcomer.dataDir)).toBe(false);
        expect(await members()).toEqual(before);

        await third.stop();
        await rm(third.dataDir, { recursive: true });
        await third.start(old);
        await until(() => expect(third.process.stderr).toContain(bothVersions));
        await kv.put('farewell', 'goodbye');
        expect(await third.status()).toMatchObject({ keyCount: 0, leaderId: undefined });
        expect(await members()).toEqual(before);

        // The remedy that the refusal names.
        await cluster.replace(third, CURRENT);
        expect(await (await clientAt(CURRENT, third)).count({ prefix: '' })).toBe(2);
      });

      test.for(KINDS)(
        'the old release refuses the directory of $name, and leaves it whole',
        async (kind) => {
          const cluster = await Cluster.found(kind, [old]);
          const [node] = cluster.nodes;
          await cluster.replace(node, CURRENT);
          await cluster.reachesVersion(CURRENT.clusterVersion);
          const load = await kind.startLoad(cluster, [CURRENT]);
          const expectRefusal = async (options) => {
            await load.progress();
            await node.stop();
            expect(await node.refusalOf(old)).toMatch(newerFormat);
            await node.start(CURRENT, options);
            await load.progress();
          };

          // At first only the log shows the version. Later a snapshot does too.
          await expectRefusal(PURGING_THE_LOG);
          for (const group of kind.groups)
            await until(async () =>
              expect(await storedVersion(node, group)).toBe(CURRENT.clusterVersion),
            );
          await expectRefusal();
          await load.expectNothingLost();
        },
      );

      test('the old release refuses a backup, which the new one then restores', async () => {
        const cluster = await Cluster.found(plainStore, [CURRENT]);
        const [node] = cluster.nodes;
        await (await clientAt(old, node)).put('greeting', 'hello');
        const restoreBy = await backUpAndWipe(node);

        const { code, stderr } = await restoreBy(old);
        expect(code).not.toBe(0);
        expect(stderr).toMatch(newerFormat);
        expect(existsSync(node.dataDir)).toBe(false);

        expect(await restoreBy(CURRENT)).toMatchObject({ code: 0 });
        await node.start(CURRENT);
        expect((await (await clientAt(old, node)).get('greeting')).text()).toBe('hello');
      });
    },
  );
});

describe('the build of a release', () => {
  test('says what to do in a clone that lacks the commit', async () => {
    const repository = await scratchDirectory();
    await launch('git', ['init', repository]).exited;
    await expect(built(RELEASED[0], { repository })).rejects.toThrow('git fetch --unshallow');
  });

  test('leaves nothing in the cache if it fails', async () => {
    const [repository, cache] = [await scratchDirectory(), await scratchDirectory()];
    const git = (...args) => launch('git', args, { cwd: repository }).exited;
    await git('init');
    await writeFile(join(repository, 'package.json'), '{}');
    await git('add', '.');
    await git(
      '-c',
      'user.name=test',
      '-c',
      'user.email=test@example.com',
      'commit',
      '-m',
      'No lock file',
    );
    const building = built({ name: 'broken', commit: 'HEAD' }, { repository, cache });
    await expect(building).rejects.toThrow('npm ci');
    expect(await readdir(cache)).toEqual([]);
  });
});
