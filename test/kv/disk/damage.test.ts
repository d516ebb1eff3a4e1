// Real nodes whose database is damaged, or lacks room or descriptors.
import { cp, readFile, rm, stat, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { verifyDirectory } from '../../../src/admin/inspection.ts';
import { launch, ROOT } from '../../support/processes.ts';
import { scratchDirectory, startEngine } from '../../support/scratch.ts';
import {
  expectFilled,
  filledDirectory,
  ON_DISK,
  PATIENT,
  programOf,
  reopen,
} from './real-nodes.ts';

const databaseIn = (dataDir) => join(dataDir, 'keys', '0-0.mdb');
const limited = (limit, program) =>
  launch('sh', ['-c', `ulimit ${limit}; exec "$@"`, 'sh', process.execPath, ...program]).exited;

/** Leaves a whole transaction in the database, and no checkpoint after it. */
async function outgrowCheckpoint(dataDir) {
  const engine = await reopen(dataDir, { snapshotAfterBytes: 1e9 });
  for (let count = 0; count < 10; count++)
    await engine.client(PATIENT).put(`later/${count}`, Buffer.alloc(1_000_000));
  await engine.stop();
}

test('a sound database passes the check unchanged, though it is ahead of its checkpoint', async () => {
  const dataDir = await filledDirectory();
  await outgrowCheckpoint(dataDir);
  const before = await readFile(databaseIn(dataDir));
  await verifyDirectory(dataDir);
  expect(before.equals(await readFile(databaseIn(dataDir)))).toBe(true);
});

const rewrite = (change) => async (path) => writeFile(path, change(await readFile(path)));

test.each([
  ['is removed', (path) => rm(path)],
  ['is emptied', (path) => truncate(path, 0)],
  ['is cut short', (path) => truncate(path, 16_384)],
  [
    'is swapped for a larger one of another node',
    async (path) => {
      const other = await filledDirectory();
      await outgrowCheckpoint(other);
      await cp(databaseIn(other), path);
    },
  ],
  [
    'loses only what it gained after the checkpoint',
    async (path, dataDir) => {
      const { size } = await stat(path);
      await outgrowCheckpoint(dataDir);
      await truncate(path, size);
    },
  ],
  [
    'loses its last page',
    async (path, dataDir) => {
      await outgrowCheckpoint(dataDir);
      await truncate(path, (await stat(path)).size - 4096);
    },
  ],
  ['is overwritten with text', rewrite((bytes) => bytes.fill('text'))],
  [
    'has changed values',
    rewrite((bytes) =>
      Buffer.from(bytes.toString('latin1').replaceAll('value 3 ', 'value 4 '), 'latin1'),
    ),
  ],
])(
  'a database that %s fails the check, stops the node, and gives no wrong answer',
  async (_, damage) => {
    const dataDir = await filledDirectory();
    await damage(databaseIn(dataDir), dataDir);
    const report = {
      code: 'DATA_CORRUPTION',
      message: expect.stringMatching(/0-0\.mdb.*keelson repair/),
    };
    await expect(verifyDirectory(dataDir)).rejects.toMatchObject(report);
    const failure = await reopen(dataDir).then(
      async (engine) => {
        await expect(engine.client(PATIENT).get('key/3')).rejects.toThrow();
        return engine.stopped;
      },
      (error) => error,
    );
    expect(failure).toMatchObject(report);
  },
);

test('a damaged note of its size does not keep a sound database from opening', async () => {
  const dataDir = await filledDirectory();
  await writeFile(`${databaseIn(dataDir)}-size`, 'twelve bytes');
  await expectFilled(await reopen(dataDir));
});

test.each([0, 4096])(
  'a database whose header at %i is wiped is refused, or read whole by its other header',
  async (at) => {
    const dataDir = await filledDirectory();
    await rewrite((bytes) => bytes.fill(0, at, at + 4096))(databaseIn(dataDir));
    await reopen(dataDir).then(expectFilled, (error) => expect(error.code).toBe('DATA_CORRUPTION'));
  },
);

test("LMDB's lock file is written out anew, since a write to a hole in it on a full disk would end the process", async () => {
  const dataDir = await filledDirectory();
  const path = `${databaseIn(dataDir)}-lock`;
  await writeFile(path, 'damaged');
  await expectFilled(await reopen(dataDir));
  const { blocks, size } = await stat(path);
  expect(blocks * 512).toBeGreaterThanOrEqual(size);
});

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
  const { code, stdout } = await limited('-f 4000', program);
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

test('a database that is opened during a shortage of descriptors waits for its end', async () => {
  const options = { dataDir: await scratchDirectory(), ...ON_DISK };
  const program = programOf(
    join(ROOT, 'dist/index.js'),
    `
    import { closeSync, openSync } from 'node:fs';
    const held = [];
    const warn = () => { for (const each of held.splice(0)) closeSync(each); };
    const logger = { debug() {}, info() {}, warn, error() {} };
    const engine = await Engine.start({ ...${JSON.stringify(options)}, logger });
    await engine.client().put('small', '');
    try { for (;;) held.push(openSync('/dev/null')); } catch {}
    // Enough for a checkpoint's file and one more, but LMDB needs three.
    for (const each of held.splice(-2)) closeSync(each);
    await engine.client().put('large', 'x'.repeat(20_000));
    while ((await engine.client().cluster.status()).snapshots.taken === 0)
      await new Promise((resolve) => setTimeout(resolve, 10));
    console.log('still held:', held.length);
    await engine.stop();`,
  );
  const { code, stdout } = await limited('-n 256', program);
  expect([code, stdout]).toEqual([0, 'still held: 0\n']);
});
