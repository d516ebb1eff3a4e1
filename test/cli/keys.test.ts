import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchDirectory } from '../support/scratch.ts';
import { jsonLines, startStore } from './shell.ts';

const EVERY_BYTE = Uint8Array.from({ length: 256 }, (_, byte) => byte);
const keysOf = async (kv) => (await kv.scan({ prefix: '' }).toArray()).map(({ key }) => key);

test('any bytes go in through standard input and hex, and come out unchanged', async () => {
  const { kv, text, json, run } = await startStore();
  await text('put 00ff --encoding hex', { input: EVERY_BYTE });
  expect((await kv.get(Uint8Array.of(0, 255))).value).toEqual(EVERY_BYTE);

  const latin1 = await text('get AP8= --encoding base64 --raw', { encoding: 'latin1' });
  expect(Buffer.from(latin1, 'latin1')).toEqual(Buffer.from(EVERY_BYTE));
  expect(await json('scan')).toMatchObject({
    keyBase64: 'AP8=',
    valueBase64: Buffer.from(EVERY_BYTE).toString('base64'),
  });
  expect(await run('del 00fg --encoding hex')).toMatchObject({
    code: 2,
    stderr: 'keelson: "00fg" is not hex\n',
  });
});

test('increment prints each sum, and refuses what is not a whole number', async () => {
  const { kv, run } = await startStore();
  expect(await run('increment n --ttl 1h')).toMatchObject({ code: 0, stdout: '1\n' });
  expect(await run('increment n -5')).toMatchObject({ code: 0, stdout: '-4\n' });
  expect(await run('increment n 1.5')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('Give a whole number'),
  });
  expect((await kv.get('n')).expiresAtMs).toBeGreaterThan(Date.now());
});

test('a conditional put that does not hold writes nothing, and exits with 4', async () => {
  const { kv, run } = await startStore();
  await kv.put('owner', 'a');
  const refused = await Promise.all([
    run('put owner b --if-absent'),
    run('put owner b --if-value c'),
  ]);
  expect(refused.map(({ code }) => code)).toEqual([4, 4]);
  expect((await kv.get('owner')).version).toBe(1);
  expect(await run('put owner b --if-value a --ttl 1h')).toMatchObject({ code: 0 });
  expect((await kv.get('owner')).expiresAtMs).toBeGreaterThan(Date.now() + 3_000_000);
});

test('scan, get and del take ranges, several keys and past revisions', async () => {
  const { kv, text, run } = await startStore();
  for (const key of ['a/1', 'a/2', 'a/\x1b[2J', 'b']) await kv.put(key, 'x\ny');
  expect(await text('scan a/')).toBe('a/\\x1b[2J\tx\\x0ay\na/1\tx\\x0ay\na/2\tx\\x0ay\n');
  expect(await text('scan --start a/1 --end b --reverse --limit 1 --keys-only')).toBe('a/2\n');
  expect(await text('scan --count --revision 3')).toBe('2\n');
  expect(await run('get b nothing')).toEqual({
    code: 3,
    stdout: 'b\tx\\x0ay\n',
    stderr: 'keelson: There is no key "nothing"\n',
  });

  expect(await run(['del', '--prefix', ''])).toMatchObject({ code: 2 });
  expect(await run('del --prefix = --encoding base64')).toMatchObject({ code: 2 });
  expect(await text('del --prefix a/')).toBe('Deleted 3 keys, revision 6\n');
  expect(await keysOf(kv)).toEqual(['b']);
  await text('compact 6');
  await expect(kv.get('b', { revision: 5 })).rejects.toMatchObject({ code: 'COMPACTED' });
});

test('watch replays, follows, and ends cleanly at Ctrl+C or when its reader leaves', async () => {
  const { kv, begin, text } = await startStore();
  await kv.put('/a', '1');
  const [watch, piped] = [
    begin('watch --tree /a --initial --previous'),
    begin('watch /a --initial'),
  ];
  await Promise.all([watch.printed('/a'), piped.printed('/a')]);
  piped.output.destroy();
  await kv.put('/ab', 'beside');
  await kv.put('/a', '2');
  await kv.delete('/a');
  await watch.printed('delete');
  expect(await watch.kill('SIGINT')).toEqual({
    code: 0,
    stdout: '2\tput\t/a\t1\n4\tput\t/a\t2\t1\n5\tdelete\t/a\t\t2\n',
    stderr: '',
  });
  expect(await piped.exited).toMatchObject({ code: 0, stderr: '' });
  expect(jsonLines(await text('watch /a --from-revision 4 --limit 2 --json'))).toMatchObject([
    { type: 'put', key: '/a', value: '2', revision: 4 },
    { type: 'delete', key: '/a', revision: 5 },
  ]);
});

test('a transaction takes one branch, and says which by its exit code', async () => {
  const { kv, run } = await startStore();
  const input = JSON.stringify({
    if: [{ key: 'a', exists: false }],
    do: [{ put: 'a', value: { base64: '/w==' } }],
    else: [{ get: 'a' }],
  });
  expect(await run('txn', { input })).toMatchObject({
    code: 0,
    stdout: 'Succeeded, revision 2\n  put\n',
  });
  expect((await kv.get('a')).value).toEqual(Uint8Array.of(255));
  const again = await run('txn --json', { input });
  expect([again.code, JSON.parse(again.stdout)]).toMatchObject([
    4,
    { succeeded: false, results: [{ entry: { valueBase64: '/w==' } }] },
  ]);
  expect(await run('txn', { input: '{"then": []}' })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('no "then"'),
  });
});

test('an export imports into another cluster, with deadlines and without leased keys', async () => {
  const [from, to] = [await startStore(), await startStore()];
  const directory = await scratchDirectory();
  await Promise.all(Array.from({ length: 1200 }, (_, at) => from.kv.put(`k${at}`, 'é'.repeat(50))));
  await from.kv.put(EVERY_BYTE, EVERY_BYTE);
  await from.kv.put('brief', '', { ttlMs: 3_600_000 });
  await from.kv.put('leased', '', { lease: await from.kv.leases.grant({ ttlMs: 3_600_000 }) });

  expect(await from.json('export keys.jsonl', { cwd: directory })).toMatchObject({
    exported: 1203,
  });
  expect(await readdir(directory)).toEqual(['keys.jsonl']);
  expect(await from.text('export')).toBe(await readFile(join(directory, 'keys.jsonl'), 'utf8'));
  expect(await to.json('import keys.jsonl', { cwd: directory })).toEqual({
    imported: 1202,
    skipped: 1,
  });
  expect(await keysOf(to.kv)).toEqual((await keysOf(from.kv)).filter((key) => key !== 'leased'));
  expect((await to.kv.get(EVERY_BYTE)).value).toEqual(EVERY_BYTE);
  expect((await to.kv.get('brief')).expiresAtMs).toBeGreaterThan(Date.now());
});

test('a file with a bad line imports nothing, and of two lines for a key the later wins', async () => {
  const { kv, run, text } = await startStore();
  const file = join(await scratchDirectory(), 'keys.jsonl');
  const lines = '{"key":"a","value":"1"}\r\n\r\n{"key":"a","value":"2"}\r\n';
  await writeFile(file, `${lines}{"key":"b","value":3}`);
  expect(await run(['import', file])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('line 4: give one of value'),
  });
  expect(await keysOf(kv)).toEqual([]);
  await text('import', { input: Buffer.from(`\ufeff${lines}`, 'utf16le') });
  expect((await kv.get('a')).text()).toBe('2');
});

test('a key with half of a surrogate pair is refused, and not imported as another', async () => {
  const { kv, run } = await startStore();
  expect(await run('import', { input: '{"key":"\\ud800","value":""}' })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('lone surrogate'),
  });
  expect(await keysOf(kv)).toEqual([]);
});
