// Real nodes with `keysOnDisk`, on LMDB.
import { mkdir, readdir, readFile, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { expect, test, vi } from 'vitest';
import { Engine as BuiltEngine } from '../../../dist/index.js';
import { inspectBackup } from '../../../src/admin/inspection.ts';
import { recoverSurvivor } from '../../../src/admin/recover.ts';
import { repairNode } from '../../../src/admin/repair.ts';
import { restoreBackup } from '../../../src/admin/restore.ts';
import { Engine } from '../../../src/engine/engine.ts';
import { systemFiles } from '../../../src/platform/files/system-files.ts';
import { silentLogger } from '../../../src/platform/logger.ts';
import { launch, ROOT } from '../../support/processes.ts';
import {
  scratchAddress,
  scratchDirectory,
  startEngine,
  untilTestEnds,
} from '../../support/scratch.ts';
import {
  expectFilled,
  fill,
  filledDirectory,
  ON_DISK,
  PATIENT,
  programOf,
  reopen,
} from './real-nodes.ts';

const databasesOf = async (dataDir) =>
  (await readdir(join(dataDir, 'keys'))).filter((name) => name.endsWith('.mdb'));

async function sizesIn(folder) {
  const names = await readdir(folder);
  return Promise.all(
    names.map((name) =>
      readFile(join(folder, name)).then(
        ({ length }) => length,
        () => 0,
      ),
    ),
  );
}

test('a node keeps its keys across a restart, and writes no snapshot of them', async () => {
  const dataDir = await filledDirectory();
  const sizes = await sizesIn(join(dataDir, 'snapshots'));
  expect(sizes.length).toBeGreaterThan(0);
  expect(Math.max(...sizes)).toBeLessThan(2000);
  const [checkpoint] = await readdir(join(dataDir, 'snapshots'));
  await expect(inspectBackup(join(dataDir, 'snapshots', checkpoint))).rejects.toThrow(
    'holds no keys',
  );
  await expectFilled(await reopen(dataDir));
});

test('a node changes over by a restart with the other setting, and drops the files that it no longer needs', async () => {
  const dataDir = await filledDirectory();
  const logger = { ...silentLogger, warn: vi.fn() };
  const inMemory = await reopen(dataDir, { keysOnDisk: false, logger });
  expect(logger.warn).toHaveBeenCalledWith({ group: 0 }, expect.stringContaining('into memory'));
  await expectFilled(inMemory);
  await expect.poll(() => databasesOf(dataDir)).toEqual([]);
  await inMemory.stop();

  const onDisk = await reopen(dataDir);
  await expectFilled(onDisk);
  await expect
    .poll(async () => Math.max(...(await sizesIn(join(dataDir, 'snapshots')))))
    .toBeLessThan(2000);
  await onDisk.stop();
  await expectFilled(await reopen(dataDir));
});

test('a cluster that is held at version 1 keeps whole snapshots, which the older release can open', async () => {
  const dataDir = await filledDirectory({ maxClusterVersion: 1 });
  const newest = (await readdir(join(dataDir, 'snapshots')))
    .sort()
    .findLast((name) => name.endsWith('.snap'));
  expect((await inspectBackup(join(dataDir, 'snapshots', newest))).keyCount).toBeGreaterThan(0);
  await expectFilled(await reopen(dataDir, { maxClusterVersion: 1 }));
});

test.each([true, false])(
  'its backup restores into a node with keysOnDisk %s',
  async (keysOnDisk) => {
    const [file, dataDir] = [
      join(await scratchDirectory(), 'backup.snap'),
      await scratchDirectory(),
    ];
    const source = await reopen(await filledDirectory());
    await writeFile(file, source.client(PATIENT).cluster.backup());
    await restoreBackup(file, { dataDir });
    await expectFilled(await reopen(dataDir, { keysOnDisk }));
  },
);

test('a survivor is recovered with its keys', async () => {
  const dataDir = await filledDirectory();
  await recoverSurvivor(dataDir);
  await expectFilled(await reopen(dataDir));
});

test('shards each have a database, also in a worker thread', async () => {
  const options = { dataDir: await scratchDirectory(), maxKeyBytes: 10_000, ...ON_DISK, shards: 3 };
  const first = untilTestEnds(await BuiltEngine.start({ ...options, thread: 'worker' }));
  await fill(first);
  await first.stop();
  expect(await databasesOf(options.dataDir)).toHaveLength(3);
  await expectFilled(await startEngine(options));
});

test('a repaired node is filled by peers of either kind', async () => {
  const ids = [1, 2, 3];
  const members = Object.fromEntries(
    await Promise.all(ids.map(async (id) => [id, await scratchAddress()])),
  );
  const directories = await Promise.all(ids.map(() => scratchDirectory()));
  const shared = { members, maxHeldLogBytes: 1, electionTimeoutMs: 200, heartbeatMs: 20 };
  const start = (id) => reopen(directories[id - 1], { ...shared, id, keysOnDisk: id !== 2 });
  const engines = await Promise.all(ids.map(start));
  await fill(...engines);
  for (const id of [3, 2]) {
    await engines[id - 1].stop();
    const setAside = await repairNode(directories[id - 1]);
    expect(setAside.some((path) => path.endsWith('keys'))).toBe(id === 3);
    engines[id - 1] = await start(id);
    await engines[id - 1].waitReady(PATIENT);
    await expectFilled(engines[id - 1]);
    expect((await engines[id - 1].client().cluster.status()).snapshots.installed).toBe(1);
  }
});

test('a backup that the disk has no room for fails alone', async () => {
  const engine = await reopen(await filledDirectory());
  vi.spyOn(systemFiles, 'freeBytes').mockResolvedValueOnce(1000);
  const backup = () => Readable.from(engine.client(PATIENT).cluster.backup()).toArray();
  await expect(backup()).rejects.toMatchObject({ code: 'DISK_FULL' });
  expect(await backup()).not.toHaveLength(0);
});

test('without the package, the error says what to install, and no directory is made', async () => {
  const copy = await scratchDirectory();
  for (const name of ['dist', 'package.json']) await symlink(join(ROOT, name), join(copy, name));
  await mkdir(join(copy, 'node_modules'));
  for (const name of await readdir(join(ROOT, 'node_modules')))
    if (name !== 'lmdb')
      await symlink(join(ROOT, 'node_modules', name), join(copy, 'node_modules', name));
  const body = `await Engine.start({ dataDir: 'data', keysOnDisk: true }).catch(({ message }) => console.log(message));`;
  const program = ['--preserve-symlinks', ...programOf(join(copy, 'dist/index.js'), body)];
  const { stdout } = await launch(process.execPath, program, { cwd: copy }).exited;
  expect(stdout).toMatch(/keysOnDisk needs the package lmdb.*npm install lmdb@3/);
  expect(await readdir(copy)).not.toContain('data');
});

test('keys on disk cannot go with storage in memory', () =>
  expect(Engine.start({ storage: 'memory', keysOnDisk: true })).rejects.toMatchObject({
    code: 'INVALID_CONFIG',
  }));
