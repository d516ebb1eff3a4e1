import { cp, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { openStorage } from '../../../src/storage/index.ts';
import { assertLog, entries } from '../../../src/testing/suites/storage-fixtures.ts';
import { launch, ROOT } from '../../support/processes.ts';
import { scratchDirectory, untilTestEnds } from '../../support/scratch.ts';
import { DURABLE_ENGINES } from '../engine-names.ts';
import { localDirectory } from './holders.ts';

const IMPORT = "import { openStorage } from './dist/storage/index.js';";
const nodeArguments = (script, ...args) => ['--input-type=module', '-e', IMPORT + script, ...args];

test('a directory is held until it is closed', async () => {
  const directory = await scratchDirectory();
  const first = await openStorage(directory);
  await expect(openStorage(directory)).rejects.toMatchObject({ code: 'DIRECTORY_IN_USE' });
  await first.close();
  untilTestEnds(await openStorage(directory));
});

test('of many that open a directory together, no two get it', async () => {
  const directory = await scratchDirectory();
  const tries = await Promise.allSettled(Array.from({ length: 6 }, () => openStorage(directory)));
  const winners = tries.flatMap(({ value }) => (value ? untilTestEnds(value) : []));
  expect(winners.length).toBeLessThanOrEqual(1);
  for (const { reason } of tries) if (reason) expect(reason.code).toBe('DIRECTORY_IN_USE');
});

test('the lock of a killed process is gone, however long the path', async () => {
  const directory = join(
    await scratchDirectory(),
    'd'.repeat(process.platform === 'linux' ? 200 : 1),
  );
  const script =
    "await openStorage(process.argv[1]); console.log('held'); setInterval(() => {}, 1e6)";
  const holder = launch(process.execPath, nodeArguments(script, directory), { cwd: ROOT });
  await holder.printed('held');
  await expect(openStorage(directory)).rejects.toMatchObject({ code: 'DIRECTORY_IN_USE' });
  await holder.kill();
  untilTestEnds(await openStorage(directory));
});

test.each([
  [{ engine: 'sqlite' }, 'engine'],
  [{ segmentBytes: 2 ** 32 }, 'segmentBytes'],
  [{ clusterId: 7 }, 'Option clusterId'],
  [{ unsafeMemoryFirst: { flushEntries: 0.5 } }, 'flushEntries'],
])('the options %j are refused', async (options, name) => {
  await expect(openStorage(await scratchDirectory(), options)).rejects.toThrow(name);
});

test.each([undefined, ''])('%j is refused as a directory', async (directory) => {
  await expect(openStorage(directory)).rejects.toMatchObject({ code: 'INVALID_CONFIG' });
});

describe.each(DURABLE_ENGINES)('%s', (engine) => {
  test('refuses what it could not store as given, and loses nothing that follows', async () => {
    const directory = await scratchDirectory();
    const storage = untilTestEnds(await openStorage(directory, { engine }));
    const [log, [first, second]] = [storage.log(0), entries(1, 2)];
    const refusal = (name) =>
      expect.objectContaining({ code: 'INVALID_REQUEST', message: expect.stringContaining(name) });
    log.append([first]);
    for (const fields of [{ timeMs: 1n }, { data: 'text' }, { kind: 'put' }, { term: undefined }])
      expect(() => log.append([{ ...second, ...fields }])).toThrow(refusal(Object.keys(fields)[0]));
    log.append([second]);
    for (const index of [1n, 1.5, Number.NaN, undefined]) {
      for (const method of ['truncate', 'purge', 'noteCommitted'])
        expect(() => log[method](index)).toThrow(refusal('index'));
      expect(() => log.reset({ index, term: 1 })).toThrow(refusal('index'));
      expect(() => log.reset({ index: 1, term: index })).toThrow(refusal('term'));
      await expect(storage.hardState.save(0, { term: index })).rejects.toEqual(refusal('term'));
    }
    const vote = storage.hardState.save(0, { term: 1, votedFor: 1n });
    await expect(vote).rejects.toEqual(refusal('votedFor'));
    await log.flush();
    await storage.close();
    const reopened = untilTestEnds(await openStorage(directory, { engine }));
    await assertLog(reopened.log(0), [first, second]);
  });

  test('refuses the directory of another engine or cluster', async () => {
    const directory = await scratchDirectory();
    await (await openStorage(directory, { engine, clusterId: 'a' })).close();
    const other = engine === 'wal' ? 'lmdb' : 'wal';
    for (const options of [
      { engine: other, clusterId: 'a' },
      { engine, clusterId: 'b' },
    ]) {
      await expect(openStorage(directory, options)).rejects.toMatchObject({
        code: 'DIRECTORY_MISMATCH',
      });
    }
    untilTestEnds(await openStorage(directory, { engine, clusterId: 'a' }));
  });

  test('reports a file that cannot grow, and its host lives', async () => {
    const directory = await scratchDirectory();
    const script = `
      const storage = await openStorage(process.argv[1], { engine: process.argv[2] });
      const log = storage.log(0);
      let flushed = 0;
      const data = (await import('node:crypto')).randomBytes(50_000);
      while (flushed < 1000) {
        log.append([{ index: flushed + 1, term: 1, kind: 'command', timeMs: 0, data }]);
        if (await log.flush().catch(() => true)) break;
        flushed++;
      }
      const { code } = await log.flush().catch((error) => error);
      await storage.close();
      console.log(JSON.stringify({ code, flushed }));`;
    const limited = ['-c', 'ulimit -f 2000; exec "$@"', 'sh', process.execPath];
    const args = [...limited, ...nodeArguments(script, directory, engine)];
    const ended = await launch('sh', args, { cwd: ROOT }).exited;
    expect(ended.code, ended.stderr).toBe(0);
    const { code, flushed } = JSON.parse(ended.stdout);
    // LMDB reports a write that was cut short as an I/O error.
    expect(engine === 'lmdb' ? ['DISK_FULL', 'STORAGE_IO_ERROR'] : ['DISK_FULL']).toContain(code);
    const log = untilTestEnds(await openStorage(directory, { engine })).log(0);
    expect((await log.entry(flushed)).data).toHaveLength(50_000);
  });
});

test('without the package of a database, the error says what to install', async () => {
  const cwd = await localDirectory();
  const copy = (path) => cp(join(ROOT, path), join(cwd, path), { recursive: true });
  await Promise.all(['package.json', 'dist/storage', 'dist/chunks'].map(copy));
  const script = `
    for (const engine of ['lmdb', 'rocksdb'])
      await openStorage('data', { engine }).catch((error) => console.log(error.message));
    await (await openStorage('data')).close();`;
  const { code, stdout, stderr } = await launch(process.execPath, nodeArguments(script), { cwd })
    .exited;
  for (const engine of ['lmdb', 'rocksdb'])
    expect(stdout).toContain(`is not installed; run: npm install ${engine}@`);
  expect(code, stderr).toBe(0);
});

test('a flipped bit in LMDB is not taken for data', async () => {
  const directory = await scratchDirectory();
  const storage = await openStorage(directory, { engine: 'lmdb' });
  storage.log(0).append(entries(1, 3));
  await storage.close();
  const path = join(directory, 'lmdb/data.mdb');
  const bytes = await readFile(path);
  bytes[bytes.indexOf('2/1;')] ^= 1;
  await writeFile(path, bytes);
  const log = untilTestEnds(await openStorage(directory, { engine: 'lmdb' })).log(0);
  await expect(log.entry(2)).rejects.toMatchObject({ code: 'DATA_CORRUPTION' });
});
