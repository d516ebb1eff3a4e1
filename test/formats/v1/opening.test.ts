// What release 0.1.0 stored must open in every later one, and hold the same.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { verifyDirectory } from '../../../src/engine/offline/inspection.ts';
import { restoreBackup } from '../../../src/engine/offline/refounding.ts';
import { systemPlatform as platform } from '../../../src/platform/platform.ts';
import { systemFiles as files } from '../../../src/platform/system-files.ts';
import { RaftNode } from '../../../src/raft-entry.ts';
import { GroupHost } from '../../../src/shard-entry.ts';
import { openLmdb } from '../../../src/storage/database/lmdb.ts';
import { keyOf } from '../../../src/storage/database/rows.ts';
import { openStorage } from '../../../src/storage/index.ts';
import { DURABLE_ENGINES } from '../../storage/engine-names.ts';
import { scratchDirectory, startEngine, untilTestEnds } from '../../support/scratch.ts';
import { copyOf } from '../copies.ts';
import { listMachine } from './list-machine.ts';

const PATIENT = { timeoutMs: 30_000 };

async function logIn(engine, user, options) {
  const kv = engine.client(PATIENT);
  await kv.login(user, `password of ${user}`, options);
  return kv;
}

/** What `writeEverything` left under `name`. */
async function expectEverything(engine, root, name) {
  const entries = await root.scan({ prefix: `${name}/` }).toArray();
  const [bytes, deadline, leased, text] = entries;
  expect(entries.map(({ key }) => key.slice(name.length))).toEqual([
    '/bytes',
    '/deadline',
    '/leased',
    '/text',
  ]);
  expect([...bytes.value]).toEqual([0, 128, 255]);
  expect([text.text(), text.version, text.revision - text.createRevision]).toEqual(['naïve', 2, 1]);
  expect(new Date(deadline.expiresAtMs).getFullYear()).toBeGreaterThan(2120);
  expect(await root.leases.withId(leased.lease).status()).toMatchObject({ keys: [leased.key] });

  expect((await (await logIn(engine, name)).get('private')).text()).toBe(name);
  const reader = await logIn(engine, name, { namespace: 'public' });
  expect((await reader.get(text.key)).text()).toBe('naïve');
  await expect(reader.put(text.key, '')).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
  await expect(engine.client().get(text.key)).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
  expect(await root.locks()).toMatchObject([{ key: 'lock', waiters: 1 }]);
}

test('a backup is restored, with its keys, leases, locks, users and alarm', async () => {
  const dataDir = join(await scratchDirectory(), 'restored');
  await restoreBackup(await copyOf('v1', 'backup.snap'), { dataDir });
  const engine = await startEngine({ dataDir });
  const root = await logIn(engine, 'root', { namespace: 'public' });
  await expectEverything(engine, root, 'snapshot');
  expect((await root.cluster.status()).alarms).toMatchObject([{ nodes: [1, 2] }]);
});

test('a store opens from its snapshot and its log, and goes on', async () => {
  const dataDir = await copyOf('v1', 'store');
  const engine = await startEngine({ dataDir });
  const root = await logIn(engine, 'root', { namespace: 'public' });
  for (const name of ['snapshot', 'log']) await expectEverything(engine, root, name);
  const { users, roles } = await root.access.status();
  expect([users, roles].map((list) => list.map(({ name }) => name).sort())).toEqual([
    ['log', 'root', 'snapshot'],
    ['log', 'snapshot'],
  ]);
  const { createRevision } = await root.get('log/text');
  expect((await root.get('log/text', { revision: createRevision })).text()).toBe('first');
  const { revision, alarms, members } = await root.cluster.status();
  expect([revision, alarms, members.map(({ id }) => id)]).toEqual([1_000_000_034, [], [1]]);

  expect(await root.put('new', '')).toEqual({ revision: revision + 1 });
  await engine.stop();
  expect(await verifyDirectory(dataDir)).toMatchObject({ hasTornTail: false });
});

test.each([
  ['shards', { shards: 2 }],
  ...DURABLE_ENGINES.filter((storage) => storage !== 'wal').map((storage) => [
    storage,
    { storage },
  ]),
])('a store on %s opens, and finds each key', async (name, options) => {
  const kv = (await startEngine({ ...options, dataDir: await copyOf('v1', name) })).client(PATIENT);
  const keys = ['{a}/small', 'b', 'c', 'd'];
  expect((await kv.getMany(keys)).map((entry) => entry.text())).toEqual(
    keys.map((key) => `value of ${key}`),
  );
  expect((await kv.get('{a}/large')).text()).toBe('x'.repeat(5000));
  expect(await kv.count({ prefix: '' })).toBe(5);
});

test('a RaftNode opens, and decodes its commands', async () => {
  const stateMachine = listMachine();
  const node = untilTestEnds(
    await RaftNode.start({ dataDir: await copyOf('v1', 'machine'), stateMachine }),
  );
  expect(await node.read(stateMachine.query, PATIENT)).toEqual([
    'x'.repeat(5000),
    { big: 2n ** 70n, when: new Date(0), map: new Map([[1, Uint8Array.of(2)]]) },
  ]);
});

test('a GroupHost opens, with the groups that were not removed', async () => {
  const dataDir = await copyOf('v1', 'groups');
  const host = untilTestEnds(await GroupHost.start({ dataDir, stateMachine: listMachine }));
  await host.waitReady(PATIENT);
  expect(host.groups()).toMatchObject([
    { name: 'early', voters: [1], isPinned: false },
    { name: 'late', voters: [1], isPinned: true },
  ]);
  expect(await host.group('early').read(null, PATIENT)).toEqual(['first']);
  expect(await host.group('late').read(null, PATIENT)).toEqual(['second']);
});

test('a log opens, after truncations, purges, resets, removals and rewrites', async () => {
  const storage = untilTestEnds(await openStorage(await copyOf('v1', 'log')));
  const contents = async (group) => {
    const log = storage.log(group);
    const entries = await log.range(log.firstIndex(), Infinity, Infinity);
    const texts = entries.map(({ term, timeMs, data }) => `${term} ${timeMs} ${Buffer.from(data)}`);
    return [log.firstIndex(), log.committedIndex(), ...texts];
  };
  expect(await Promise.all([0, 1, 2, 3].map(contents))).toEqual([
    [22, 22, '2 7 kept'],
    [1, 0, '1 7 quiet'],
    [10, 9],
    [1, 0],
  ]);
  expect(storage.hardState.load(0)).toEqual({ term: 2, votedFor: 5 });
});

test('a database opens in the middle of a purge, and finishes it', async () => {
  const path = await copyOf('v1', 'purging');
  const countRows = async () => {
    const database = await openLmdb({ files, platform, directory: join(path, 'lmdb') });
    let count = 0;
    await database.scan(keyOf('entry', 0), keyOf('entry', 1), () => ++count > 0);
    await database.close();
    return count;
  };
  expect(await countRows()).toBe(104);

  const storage = untilTestEnds(await openStorage(path, { engine: 'lmdb' }));
  const log = storage.log(0);
  expect([log.firstIndex(), log.committedIndex()]).toEqual([4200, 4199]);
  expect(await log.entry(4200)).toMatchObject({ term: 1, kind: 'noop', timeMs: 7 });
  log.noteCommitted(4200);
  await storage.close();
  expect(await countRows()).toBe(1);
});
