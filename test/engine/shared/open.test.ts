// Several calls of `open` in one process treat each other as several processes would.
import { mkdir, readdir, rename, rm, stat, symlink } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { expect, test } from 'vitest';
import { open } from '../../../src/index.ts';
import { QUICK_ELECTIONS } from '../../framework/hosts.ts';
import { useQuickScrypt } from '../../support/quick-scrypt.ts';
import { recordingLogger } from '../../support/recording-logger.ts';
import {
  scratchAddress,
  scratchDirectory,
  startEngine,
  untilTestEnds,
} from '../../support/scratch.ts';

useQuickScrypt();

const PATIENT = { timeoutMs: 30_000, sessionTtlMs: 60_000 };
const share = async (dataDir, options = {}) =>
  untilTestEnds(await open({ dataDir, ...PATIENT, ...options }));
const range = (count) => Array.from({ length: count }, (_, at) => at + 1);
const failureOf = (work) =>
  work.then(
    () => expect.unreachable(),
    (error) => error,
  );

async function take(watcher, count) {
  const values = [];
  for await (const { entry } of watcher) if (values.push(Number(entry.text())) === count) break;
  return values;
}

/** As if someone had cleaned up the directory: the node stops by itself at its next write. */
async function removeLease(dataDir) {
  for (const name of await readdir(dataDir))
    if (name.startsWith('lease-')) await rm(join(dataDir, name));
}

test.each([
  ['a store', {}],
  ['a sharded store', { shards: 2 }],
])(
  'the owner of %s closes under calls: each applies once, and a watcher misses none',
  async (_, options) => {
    const dataDir = await scratchDirectory();
    const owner = await share(dataDir, options);
    const guests = await Promise.all(range(3).map(() => share(dataDir, options)));
    const seen = take(await guests[0].watch('count'), 300);
    let closing;
    const counts = await Promise.all(
      guests.flatMap((kv) =>
        range(10).map(async () => {
          const values = [];
          while (values.length < 10) {
            values.push((await kv.increment('count')).value);
            if (values.at(-1) >= 100) closing ??= owner.close();
          }
          return values;
        }),
      ),
    );
    await closing;
    expect(counts.flat().sort((a, b) => a - b)).toEqual(range(300));
    expect(await seen).toEqual(range(300));
    await expect(owner.get('count')).rejects.toMatchObject({ code: 'CLOSED' });
  },
);

test("a guest keeps its lock and its place in a queue, and the owner's lock is freed", async () => {
  const dataDir = await scratchDirectory();
  const [owner, guest, third] = [await share(dataDir), await share(dataDir), await share(dataDir)];
  await owner.lock('theirs');
  const held = await guest.lock('mine');
  const waiting = guest.lock('theirs');
  await owner.close();
  await waiting;
  expect(held.signal.aborted).toBe(false);
  expect(await third.tryLock('mine')).toBeUndefined();
});

test('many that open a new directory at once get one store, and leave only its data', async () => {
  const dataDir = join(await scratchDirectory(), 'new', 'data');
  const clients = await Promise.all(range(12).map(() => share(dataDir)));
  const counts = await Promise.all(clients.map((kv) => kv.increment('count')));
  expect(counts.map(({ value }) => value).sort((a, b) => a - b)).toEqual(range(12));
  await Promise.all(clients.map((kv) => kv.session()));
  await Promise.all(clients.map((kv) => kv.close()));
  expect(await readdir(dataDir)).toEqual(['identity', 'sessions.live', 'snapshots', 'wal']);
  expect(await readdir(join(dataDir, 'sessions.live'))).toEqual([]);
});

test('a long path, a relative one and a link lead to one store, even after the link has moved', async () => {
  const root = await scratchDirectory();
  const [dataDir, link] = [join(root, 'x'.repeat(150)), join(root, 'current')];
  const owner = await share(relative('.', dataDir));
  await owner.put('a', '1');
  expect((await stat(join(dataDir, 'open.sock'))).mode & 0o777).toBe(0o600);
  await symlink(dataDir, link);
  const guest = await share(link);
  await rm(link);
  await mkdir(link);
  await owner.close();
  expect((await guest.get('a')).text()).toBe('1');
  expect(await readdir(link)).toEqual([]);
});

test('a node that fails by itself is started again, and its own client keeps its lock and watcher', async () => {
  const [dataDir, logger] = [await scratchDirectory(), recordingLogger()];
  const kv = await share(dataDir, { logger });
  const [lock, watcher] = [await kv.lock('job'), await kv.watch('count')];
  await removeLease(dataDir);
  for (const value of range(3)) expect(await kv.increment('count')).toMatchObject({ value });
  expect(logger.text()).toMatch(/will be started again.*lost the directory/);
  expect(await take(watcher, 3)).toEqual(range(3));
  expect(await kv.txn({ if: [lock.fence], do: [] })).toMatchObject({ succeeded: true });
  expect(lock.signal.aborted).toBe(false);
});

test('a directory that is taken away is not replaced by an empty store, and serves again when it is back', async () => {
  const root = await scratchDirectory();
  const [dataDir, aside, logger] = [join(root, 'data'), join(root, 'aside'), recordingLogger()];
  const kv = await share(dataDir, { logger });
  await kv.put('a', '1');
  await rename(dataDir, aside);
  await expect.poll(logger.text).toContain('has been removed or emptied');
  expect(await failureOf(kv.get('a', { timeoutMs: 50 }))).toMatchObject({
    code: 'CLUSTER_UNAVAILABLE',
    message: expect.stringContaining('has been removed or emptied'),
  });
  await rename(aside, dataDir);
  expect((await kv.get('a')).text()).toBe('1');
});

test('when another store takes the place of the directory, locks and watchers end', async () => {
  const root = await scratchDirectory();
  const [dataDir, other] = [join(root, 'data'), join(root, 'other')];
  const maker = await share(other);
  await maker.put('a', 'other');
  await maker.close();
  const kv = await share(dataDir);
  const [lock, watcher] = [await kv.lock('job'), await kv.watch('a')];
  await rename(dataDir, join(root, 'old'));
  await rename(other, dataDir);
  await expect(watcher.next()).rejects.toMatchObject({ code: 'COMPACTED' });
  expect(lock.signal.aborted).toBe(true);
  expect((await kv.get('a')).text()).toBe('other');
});

test("the owner's settings hold, until a guest with others takes over", async () => {
  const [dataDir, logger] = [await scratchDirectory(), recordingLogger()];
  const owner = await share(dataDir);
  const guest = await share(dataDir, { maxKeyBytes: 8, logger });
  expect(logger.text()).toMatch(/other settings.*"options":\["maxKeyBytes"\]/);
  await guest.put('a rather long key', '1');
  await owner.close();
  await expect(guest.put('a rather long key', '2')).rejects.toMatchObject({
    code: 'INVALID_REQUEST',
  });
});

test.each([{ id: 2 }, { shards: 2 }, { storage: 'lmdb' }])(
  'a guest with %o could never take over, and is refused',
  async (options) => {
    const dataDir = await scratchDirectory();
    await share(dataDir);
    expect(await failureOf(share(dataDir, options))).toMatchObject({
      code: 'DIRECTORY_MISMATCH',
      message: expect.stringContaining(`Option ${Object.keys(options)[0]} is`),
    });
  },
);

test('a directory that an engine holds is waited for, and then refused with the reason', async () => {
  const dataDir = await scratchDirectory();
  const engine = await startEngine(dataDir);
  await engine.client().put('a', '1');
  const patient = share(dataDir, { waitForDirectoryMs: 50_000 });
  const impatience = new AbortController();
  const aborted = failureOf(share(dataDir, { signal: impatience.signal }));
  expect(await failureOf(share(dataDir, { waitForDirectoryMs: 0 }))).toMatchObject({
    code: 'DIRECTORY_IN_USE',
    message: expect.stringContaining('open() did not start'),
  });
  impatience.abort();
  expect(await aborted).toMatchObject({ code: 'ABORTED' });
  await engine.stop();
  expect((await (await patient).get('a')).text()).toBe('1');
});

test('each client has its own login, and a wrong password leaves nothing open', async () => {
  const dataDir = await scratchDirectory();
  const first = await share(dataDir);
  await first.register('app', 'a long password');
  const app = await share(dataDir, { user: 'app', password: 'a long password' });
  await app.put('a', 'private');
  expect(await first.get('a')).toBeUndefined();
  await first.close();
  expect((await app.get('a')).text()).toBe('private');
  await app.close();
  expect(await failureOf(share(dataDir, { user: 'app', password: 'wrong' }))).toMatchObject({
    code: 'WRONG_PASSWORD',
  });
  await startEngine(dataDir);
});

test.each([
  [{ sesionTtlMs: 1 }, 'INVALID_CONFIG', 'Did you mean sessionTtlMs?'],
  [{ sessionTtlMs: -1 }, 'INVALID_REQUEST', 'sessionTtlMs'],
  [{ storage: 'memory' }, 'INVALID_CONFIG', 'cannot share'],
])('%o is refused before anything is made', async (options, code, text) => {
  const root = await scratchDirectory();
  expect(await failureOf(share(join(root, 'data'), options))).toMatchObject({
    code,
    message: expect.stringContaining(text),
  });
  expect(await readdir(root)).toEqual([]);
});

test('with no directory, the store is in memory and stops with its client', async () => {
  const listenClient = await scratchAddress();
  const kv = await share(undefined, { storage: 'memory', listenClient });
  await kv.put('a', '1');
  await kv.close();
  const next = await share(undefined, { storage: 'memory', listenClient });
  expect(await next.get('a')).toBeUndefined();
});

test('a host is one member of its cluster, whichever of its clients runs the node', async () => {
  const members = { 1: await scratchAddress(), 2: await scratchAddress() };
  const [one, two] = [await scratchDirectory(), await scratchDirectory()];
  const member = (dataDir, id) => share(dataDir, { id, members, ...QUICK_ELECTIONS });
  const owner = await member(one, 1);
  const [guest, far] = await Promise.all([member(one, 1), member(two, 2)]);
  const lock = await guest.lock('job');
  await owner.close();
  // With two voters, this needs the node of the first host.
  await far.put('a', '1');
  expect((await guest.get('a')).text()).toBe('1');
  expect((await far.cluster.members()).map(({ id }) => id)).toEqual([1, 2]);
  expect(await far.tryLock('job')).toBeUndefined();
  expect(lock.signal.aborted).toBe(false);
  // While there is still a quorum to end them.
  for (const kv of [guest, far]) await (await kv.session()).close();
});
