// A restore raises the revision to the time in microseconds, which has 16 digits.
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { Engine } from '../../src/index.ts';
import { PATIENT } from '../framework/hosts.ts';
import { scratchAddress, scratchDirectory } from '../support/scratch.ts';
import { jsonLines, runHere, startStore } from './shell.ts';

/** A directory that was restored with no flags, and that no node has run in. */
async function restoredDirectory() {
  const cwd = await scratchDirectory();
  await (await startStore()).text('snapshot save backup.snap', { cwd });
  await runHere('snapshot restore backup.snap --data-dir new', { cwd });
  return join(cwd, 'new');
}

/** Its key `x` was `one` at `revision`, and is now `two`. */
async function restoredStore() {
  const store = await startStore({ storage: 'wal', dataDir: await restoredDirectory() });
  const { revision } = await store.kv.put('x', 'one', PATIENT);
  await store.kv.put('x', 'two');
  expect(revision).toBeGreaterThan(1e15);
  return { ...store, revision };
}

describe('the revisions of a restored store', () => {
  test('are taken by every command that takes one', async () => {
    const { text, run, revision } = await restoredStore();
    expect(await text(`get x --revision ${revision}`)).toBe('one\n');
    expect(await text(`scan --revision ${revision}`)).toBe('x\tone\n');
    expect(await text(`watch x --from-revision ${revision} --limit 2`)).toBe(
      `${revision}\tput\tx\tone\n${revision + 1}\tput\tx\ttwo\n`,
    );
    const exported = await text(`export --revision ${revision}`);
    expect(jsonLines(exported)).toMatchObject([{ key: 'x', value: 'one', revision }]);
    await text('import', { input: exported });
    expect(await text('get x')).toBe('one\n');

    const ifAt = (at) => ({ input: JSON.stringify({ if: [{ key: 'x', revision: at }] }) });
    expect(await run('txn', ifAt(revision + 1))).toMatchObject({ code: 4 });
    expect(await text('txn', ifAt(revision + 2))).toBe(`Succeeded, revision ${revision + 2}\n`);

    expect(await text(`compact ${revision + 1}`)).toContain(`revision ${revision + 1}`);
    expect((await run(`get x --revision ${revision}`)).stderr).toContain('COMPACTED');
  });

  test('are printed with every digit, as are its fencing tokens', async () => {
    const { kv, text, revision } = await restoredStore();
    expect(await text('put y 1')).toBe(`OK, revision ${revision + 2}\n`);
    const { token } = await kv.lock('job');
    expect(await text('locks')).toContain(String(token));
    expect(await text('status --json')).toContain(`"revision":${token}`);
  });

  test('keep every digit in the JSON API, the console and the metrics', async () => {
    const { engine, revision } = await restoredStore();
    const url = (path) => `http://${engine.clientAddress}${path}`;
    const headers = { 'content-type': 'application/json' };
    const post = async (path, body) =>
      (await fetch(url(path), { method: 'POST', headers, body: JSON.stringify(body) })).json();

    for (const given of [revision, String(revision)])
      expect(await post('/v3/kv/range', { key: btoa('x'), revision: given })).toMatchObject({
        kvs: [{ value: btoa('one'), mod_revision: String(revision) }],
      });
    const put = { key: 'x', value: 'three', revision: revision + 1, ttlMs: 0 };
    expect(await post('/api/put', put)).toEqual({ revision: revision + 2 });
    const metrics = await (await fetch(url('/metrics'))).text();
    expect(metrics).toMatch(new RegExp(`^keelson_revision\\S* ${revision + 2}$`, 'm'));
  });
});

test('a number may be any safe integer, and a larger one is told the limit', async () => {
  const { run } = await startStore();
  const most = Number.MAX_SAFE_INTEGER;
  expect((await run(`get x --revision ${most}`)).stderr).toContain('FUTURE_REVISION');
  expect(await run(`scan --limit ${most}`)).toMatchObject({ code: 0 });
  for (const line of [
    `get x --revision ${most + 1}`,
    `compact ${'9'.repeat(400)}`,
    `log dump --data-dir none --group ${most + 1}`,
    `increment x ${most + 1}`,
    `increment x -${most + 1}`,
  ])
    expect(await run(line)).toMatchObject({ code: 2, stderr: expect.stringContaining(`${most}.`) });
  for (const text of ['0', '1.5', '1e3', '0x10'])
    expect((await run(`compact ${text}`)).stderr).toContain('Give a whole number above 0');
});

test('a directory that was restored for another node says how to restore it, until it has run', async () => {
  const dataDir = await restoredDirectory();
  const members = { 1: await scratchAddress(), 2: await scratchAddress() };
  const refusalOf = async (options) => {
    const error = await Engine.start({ dataDir, ...options }).catch((thrown) => thrown);
    expect(error.code).toBe('DIRECTORY_MISMATCH');
    return error.message;
  };
  const cases = [
    [{ id: 1, members }, /restore again .* --id 1 and the same --members/],
    [{ id: 2, members }, /restore again .* --id 2 and the same --members/],
    [{ id: 2 }, /restore again .* --id 2$/],
    [{ storage: 'lmdb' }, /restore again .* --storage lmdb$/],
    [{ shards: 4 }, /restore again .* --shards 4$/],
  ];
  for (const [options, advice] of cases) expect(await refusalOf(options)).toMatch(advice);

  await (await Engine.start({ dataDir })).stop();
  for (const [options] of cases) expect(await refusalOf(options)).not.toContain('restore');
});
