// Wrote data/ with release 0.1.0: npx tsx test/formats/v1/write.ts
// That data is never written again. For a new format, copy this file to a new folder.
import { cp, mkdir, readdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { restoreBackup } from '../../../src/engine/offline/refounding.ts';
import { Command } from '../../../src/generated/store.ts';
import { Engine } from '../../../src/index.ts';
import { encode } from '../../../src/platform/protobuf.ts';
import { temporaryDirectory } from '../../../src/platform/temporary-directory.ts';
import { RaftNode } from '../../../src/raft-entry.ts';
import { GroupHost } from '../../../src/shard-entry.ts';
import { openStorage } from '../../../src/storage/index.ts';
import { MemoryNetwork } from '../../../src/testing/index.ts';
import { appendEntry, proposalAt } from '../stopped-log.ts';
import { listMachine } from './list-machine.ts';

const CENTURY_MS = 100 * 365 * 86_400_000;
const SMALL = { logSegmentBytes: 16_384, environment: {} };
const LASTING = { sessionTtlMs: CENTURY_MS, timeoutMs: 30_000 };

/** Options for nodes that reach each other with no socket. */
function onOneNetwork() {
  const { transport } = new MemoryNetwork();
  const first = { ...SMALL, transport, listenPeer: 'one:2380' };
  const second = { ...first, storage: 'memory', listenPeer: 'two:2380', join: ['one:2380'] };
  return [first, second];
}

/** A policy that takes one snapshot of each group whose log has grown by `bytes`. */
const after = (bytes) => (progress) => progress.logBytes > bytes;

async function until(condition) {
  while (!(await condition())) await setTimeout(20);
}

async function raiseAlarm(dataDir) {
  const append = (chore) =>
    appendEntry(dataDir, 'command', (index) => proposalAt(index, encode(Command, { chore })));
  const index = await append({ type: 'checkHash' });
  for (const node of [1, 2]) await append({ type: 'reportHash', index, node, hash: node });
}

/** Every kind of write, under `name`. Access control is off before it, and on after it. */
async function writeEverything(engine, root, name) {
  const { access } = root;
  await root.put(`${name}/old`, 'gone');
  await root.compact((await root.delete(`${name}/old`)).revision);
  await root.put(`${name}/text`, 'first');
  await root.compareAndSwap(`${name}/text`, 'first', 'naïve');
  await root.txn({
    if: [{ key: `${name}/text`, version: 2 }],
    do: [
      { put: `${name}/bytes`, value: Uint8Array.of(0, 128, 255) },
      { put: `${name}/range/a`, value: '' },
    ],
  });
  await root.deleteRange({ prefix: `${name}/range/` });
  await root.put(`${name}/deadline`, 'far', { ttlMs: CENTURY_MS });

  const lease = await root.leases.grant({ ttlMs: CENTURY_MS });
  await root.put(`${name}/leased`, 'kept', { lease });
  await lease.keepAlive();
  await (await root.leases.grant({ ttlMs: CENTURY_MS })).revoke();
  await root.put(`${name}/brief/1`, '', { ttlMs: 50 });
  await root.put(`${name}/brief/2`, '', { lease: await root.leases.grant({ ttlMs: 3000 }) });
  await until(async () => (await root.count({ prefix: `${name}/brief/` })) === 0);

  const leadership = await root.election(`${name}/election`).campaign('a');
  await leadership.proclaim('b');
  await leadership.resign();

  const user = engine.client(LASTING);
  await user.register(name, 'first password');
  await access.setPassword(name, `password of ${name}`);
  await user.login(name, `password of ${name}`);
  await user.put('private', name);
  for (const role of [name, 'passing']) {
    await access.addRole(role);
    await access.grantPermission(role, { keys: { prefix: `${name}/` }, right: 'read' });
    await access.grantRole(name, role);
  }
  await access.revokePermission('passing', { prefix: `${name}/` });
  await access.revokeRole(name, 'passing');
  await access.removeRole('passing');
  await access.addUser('passing', 'any password');
  await access.removeUser('passing');
  await access.enable();
}

async function logInAsRoot(engine) {
  const root = engine.client(LASTING);
  await root.login('root', 'password of root', { namespace: 'public' });
  return root;
}

async function writeBackup() {
  const dataDir = '../source';
  await (await Engine.start({ ...SMALL, dataDir })).stop();
  await raiseAlarm(dataDir);
  const engine = await Engine.start({ ...SMALL, dataDir });
  await engine.client().register('root', 'password of root');
  const root = await logInAsRoot(engine);
  await writeEverything(engine, root, 'snapshot');
  await root.lock('lock');
  root.lock('lock').catch(() => {});
  await until(async () => (await root.locks())[0].waiters === 1);
  await writeFile('backup.snap', root.cluster.backup());
  await engine.stop();
}

/** The backup as its snapshot, and then every kind of entry. */
async function writeStore() {
  await restoreBackup('backup.snap', { dataDir: 'store' });
  await raiseAlarm('store');
  const [first, second] = onOneNetwork();
  const engine = await Engine.start({ ...first, dataDir: 'store', quotaBytes: 1_000_000 });
  const root = await logInAsRoot(engine);
  await root.cluster.clearAlarms();
  await root.access.disable();
  await writeEverything(engine, root, 'log');
  const other = await Engine.start(second);
  await other.waitReady();
  await root.cluster.promote(2);
  await other.leave();
  await engine.stop();
}

async function writeKeys(dataDir, options) {
  const engine = await Engine.start({ ...SMALL, ...options, dataDir, snapshotPolicy: after(4000) });
  const kv = engine.client(LASTING);
  await kv.put('{a}/large', 'x'.repeat(5000));
  await until(async () =>
    (await readdir(join(dataDir, 'snapshots'))).some((name) => name.endsWith('.snap')),
  );
  for (const key of ['{a}/small', 'b', 'c', 'd']) await kv.put(key, `value of ${key}`);
  await engine.stop();
}

async function writeMachine() {
  const options = { ...SMALL, dataDir: 'machine', snapshotPolicy: after(4000) };
  const node = await RaftNode.start({ ...options, stateMachine: listMachine() });
  await node.propose('x'.repeat(5000));
  await until(() => node.status().snapshots.taken === 1);
  await node.propose({ big: 2n ** 70n, when: new Date(0), map: new Map([[1, Uint8Array.of(2)]]) });
  await node.stop();
}

/** A snapshot of the directory of groups, and then every change to it. */
async function writeGroups() {
  const [first, second] = onOneNetwork();
  let isDue = false;
  const snapshotPolicy = () => isDue;
  const host = await GroupHost.start({
    ...first,
    dataDir: 'groups',
    stateMachine: listMachine,
    replicationFactor: 1,
    snapshotPolicy,
  });
  await host.createGroup('early');
  isDue = true;
  await until(() => host.status().snapshots.taken > 0);
  isDue = false;
  await host.group('early').propose('first');

  const other = await GroupHost.start({ ...second, stateMachine: listMachine });
  await other.waitReady();
  const late = await host.createGroup('late', { nodes: [1] });
  await late.addVoter(2);
  await late.preferLeader(1);
  await late.propose('second');
  await late.removeVoter(2);
  await host.createGroup('removed');
  await host.removeGroup('removed');
  await other.leave({ timeoutMs: 60_000 });
  await host.stop();
}

/** The write-ahead log alone, with every type of record. */
async function writeLog() {
  const storage = await openStorage('log', { segmentBytes: 1024 });
  const append = (group, term, text) => {
    const log = storage.log(group);
    log.append([
      { index: log.lastIndex() + 1, term, kind: 'command', timeMs: 7, data: Buffer.from(text) },
    ]);
    return log.flush();
  };
  // Group 1 is quiet, and is copied forward once group 0 has purged what lies around it.
  await append(1, 1, 'quiet');
  for (let count = 0; count < 20; count++) await append(0, 1, 'x'.repeat(300));
  storage.log(0).noteCommitted(20);
  storage.log(0).purge(20);
  await storage.log(0).flush();
  await until(async () => !(await readdir('log/wal')).includes('000000000001.log'));

  for (const text of ['purged', 'kept', 'truncated']) await append(0, 2, text);
  storage.log(0).truncate(23);
  storage.log(0).noteCommitted(22);
  await storage.log(0).flush();
  storage.log(0).purge(21);
  storage.log(2).reset({ index: 9, term: 3 });
  await append(3, 1, 'removed');
  await storage.removeGroup(3);
  await storage.hardState.save(0, { term: 2, votedFor: 5 });
  // A log that is quiet for this long is sealed.
  await setTimeout(500);
  await storage.close();
}

/** A log in a database, closed while a long purge still has rows to delete. */
async function writePurging() {
  const storage = await openStorage('purging', { engine: 'lmdb' });
  const log = storage.log(0);
  const entryAt = (index) => ({ index, term: 1, kind: 'noop', timeMs: 7, data: Buffer.of() });
  log.append(Array.from({ length: 4200 }, (_, slot) => entryAt(slot + 1)));
  log.noteCommitted(4199);
  await log.flush();
  log.purge(4199);
  await storage.close();
}

const scratch = await temporaryDirectory();
await mkdir(join(scratch.path, 'data'));
// Relative paths, so that no file can hold one of this machine.
process.chdir(join(scratch.path, 'data'));
await writeBackup();
await writeStore();
await writeKeys('shards', { shards: 2 });
await writeKeys('lmdb', { storage: 'lmdb' });
await writeKeys('rocksdb', { storage: 'rocksdb' });
await writeMachine();
await writeGroups();
await writeLog();
await writePurging();
for (const path of await readdir('.', { recursive: true })) {
  if (/\b(?:lock\.mdb|LOCK|LOG|OPTIONS-\d+)$/.test(path)) await rm(path);
}
await cp('.', join(import.meta.dirname, 'data'), {
  recursive: true,
  force: false,
  errorOnExist: true,
});
process.chdir(import.meta.dirname);
await scratch.close();
