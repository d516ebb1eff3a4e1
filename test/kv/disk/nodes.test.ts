// Real nodes with `keysOnDisk`, on LMDB.
import { cp, mkdir, readdir, readFile, rm, symlink, truncate, writeFile } from 'node:fs/promises';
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
import { launch, ROOT } from '../../support/processes.ts';
import {
  scratchAddress,
  scratchDirectory,
  startEngine,
  untilTestEnds,
} from '../../support/scratch.ts';

const ON_DISK = { keysOnDisk: true, snapshotAfterBytes: 10_000, logTailEntries: 0 };
const PATIENT = { timeoutMs: 30_000 };
const LONG_KEY = 'long/'.repeat(1500);
const textOf = (number) => `value ${number} `.repeat(number === 7 ? 20_000 : 40);
const numbers = Array.from({ length: 120 }, (_, number) => number);

async function fill(engine) {
  const kv = engine.client(PATIENT);
  for (const number of numbers) await kv.put(`key/${number}`, textOf(number));
  await kv.put(`${LONG_KEY}b`, 'b', { ttlMs: 600_000 });
  await kv.put(`${LONG_KEY}a`, 'a');
}

async function expectFilled(engine, options) {
  const kv = engine.client(PATIENT);
  const found = await kv.getMany(
    numbers.map((number) => `key/${number}`),
    options,
  );
  expect(found.map((entry) => [entry?.text(), entry?.version])).toEqual(
    numbers.map((number) => [textOf(number), 1]),
  );
  const long = [];
  for await (const entry of kv.scan({ prefix: LONG_KEY }, options)) long.push(entry.text());
  expect(long).toEqual(['a', 'b']);
}

/** A stopped node whose log no longer holds its first writes. */
async function filledDirectory(options) {
  const dataDir = await scratchDirectory();
  const engine = await startEngine({ dataDir, maxKeyBytes: 10_000, ...ON_DISK, ...options });
  await fill(engine);
  await engine.stop();
  return dataDir;
}

const reopen = (dataDir, options) =>
  startEngine({ dataDir, maxKeyBytes: 10_000, ...ON_DISK, ...options });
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
  const inMemory = await reopen(dataDir, { keysOnDisk: false });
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

const rewrite = (change) => async (path) => writeFile(path, change(await readFile(path)));

test.each([
  ['is removed', (path) => rm(path)],
  ['is emptied', (path) => truncate(path, 0)],
  ['is cut short', (path) => truncate(path, 16_384)],
  ['is overwritten with text', rewrite((bytes) => bytes.fill('text'))],
  [
    'has changed values',
    rewrite((bytes) =>
      Buffer.from(bytes.toString('latin1').replaceAll('value 3 ', 'value 4 '), 'latin1'),
    ),
  ],
])('a database that %s stops the node, and gives no wrong answer', async (_, damage) => {
  const dataDir = await filledDirectory();
  await damage(join(dataDir, 'keys', '0-0.mdb'));
  const failure = await reopen(dataDir).then(
    async (engine) => {
      await expect(engine.client(PATIENT).get('key/3')).rejects.toThrow();
      return engine.stopped;
    },
    (error) => error,
  );
  expect(failure).toMatchObject({
    code: 'DATA_CORRUPTION',
    message: expect.stringMatching(/0-0\.mdb.*keelson repair/),
  });
});

test.each([0, 4096])(
  'a database whose header at %i is wiped is refused, or read whole by its other header',
  async (at) => {
    const dataDir = await filledDirectory();
    await rewrite((bytes) => bytes.fill(0, at, at + 4096))(join(dataDir, 'keys', '0-0.mdb'));
    await reopen(dataDir).then(expectFilled, (error) => expect(error.code).toBe('DATA_CORRUPTION'));
  },
);

test('a repaired node is filled by peers of either kind', async () => {
  const ids = [1, 2, 3];
  const members = Object.fromEntries(
    await Promise.all(ids.map(async (id) => [id, await scratchAddress()])),
  );
  const directories = await Promise.all(ids.map(() => scratchDirectory()));
  const start = (id) =>
    reopen(directories[id - 1], { id, members, keysOnDisk: id !== 2, maxHeldLogBytes: 1 });
  const engines = await Promise.all(ids.map(start));
  await fill(engines[0]);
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

const programOf = (entry, body) => [
  '--input-type=module',
  '--eval',
  `import { Engine } from '${entry}'; ${body}`,
];

test('a database that cannot grow stops the node and not its host, and nothing is lost', async () => {
  const options = { dataDir: await scratchDirectory(), ...ON_DISK, logSegmentBytes: 65_536 };
  const program = programOf(
    join(ROOT, 'dist/index.js'),
    `
    const engine = await Engine.start(${JSON.stringify(options)});
    let count = 0;
    while (await engine.client().put('key/' + count, 'x'.repeat(20_000)).catch(() => false)) count++;
    console.log(JSON.stringify([count, await engine.stopped.then(({ code, message }) => ({ code, message }))]));`,
  );
  const { code, stdout } = await launch('sh', [
    '-c',
    'ulimit -f 4000; exec "$@"',
    'sh',
    process.execPath,
    ...program,
  ]).exited;
  const [count, failure] = JSON.parse(stdout);
  expect([code, failure]).toEqual([
    0,
    {
      code: expect.stringMatching(/DISK_FULL|STORAGE_IO/),
      message: expect.stringMatching(/0-0\.mdb.*too large/),
    },
  ]);
  expect(await (await startEngine(options)).client().count({ prefix: '' })).toBeGreaterThanOrEqual(
    count,
  );
});

test('without the package, the error says what to install, and no directory is made', async () => {
  const copy = await scratchDirectory();
  for (const name of ['dist', 'package.json'])
    await cp(join(ROOT, name), join(copy, name), { recursive: true });
  await mkdir(join(copy, 'node_modules'));
  for (const name of await readdir(join(ROOT, 'node_modules')))
    if (name !== 'lmdb')
      await symlink(join(ROOT, 'node_modules', name), join(copy, 'node_modules', name));
  const body = `await Engine.start({ dataDir: 'data', keysOnDisk: true }).catch(({ message }) => console.log(message));`;
  const { stdout } = await launch(process.execPath, programOf(join(copy, 'dist/index.js'), body), {
    cwd: copy,
  }).exited;
  expect(stdout).toMatch(/keysOnDisk needs the package lmdb.*npm install lmdb@3/);
  expect(await readdir(copy)).not.toContain('data');
});

test('keys on disk cannot go with storage in memory', () =>
  expect(Engine.start({ storage: 'memory', keysOnDisk: true })).rejects.toMatchObject({
    code: 'INVALID_CONFIG',
  }));
