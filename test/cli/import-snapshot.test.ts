import { createHash } from 'node:crypto';
import { mkdir, readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { importEtcdSnapshot } from '../../src/admin/etcd-snapshot/import.ts';
import { SYSTEM_RUNTIME } from '../../src/admin/stopped-node.ts';
import { changeRow, etcdSnapshot, put, revisionKey } from '../admin/etcd-snapshot/bolt-writer.ts';
import { REAL_ANSWERS, REAL_SNAPSHOT } from '../admin/etcd-snapshot/fixture.ts';
import { logIn, observe } from '../admin/etcd-snapshot/story.ts';
import { base64, duplex, startNode, wireTo } from '../api/etcd/support.ts';
import { scratchAddress, scratchDirectory, startEngine } from '../support/scratch.ts';
import { runHere } from './shell.ts';

async function placeWith(file) {
  const cwd = await scratchDirectory();
  await writeFile(join(cwd, 'etcd.db'), file);
  const run = (line, options) => runHere(line, { cwd, ...options });
  const importTo = (flags) => run(`import --from-etcd-snapshot etcd.db --data-dir ${flags}`);
  return { cwd, run, importTo };
}

test('three founders answer as the etcd did, with keys in memory or on disk, and go on from its revision', async () => {
  const { cwd, importTo } = await placeWith(REAL_SNAPSHOT);
  const { compacted, seen } = REAL_ANSWERS;
  const members = {
    1: await scratchAddress(),
    2: await scratchAddress(),
    3: await scratchAddress(),
  };
  const list = Object.entries(members).map((pair) => pair.join('='));
  const engines = await Promise.all(
    [1, 2, 3].map(async (id) => {
      const flags = `n${id} --id ${id} --members ${list}`;
      const { stdout } = await importTo(flags);
      expect(stdout).toContain(`at revision ${seen.revision}, with the history from ${compacted}`);
      expect(stdout).toContain(`keelson serve --data-dir ${flags}\n`);
      const dataDir = join(cwd, `n${id}`);
      return startEngine({
        dataDir,
        id,
        members,
        listenClient: '127.0.0.1:0',
        keysOnDisk: id === 2,
      });
    }),
  );
  await Promise.all(engines.map((engine) => engine.waitReady({ timeoutMs: 30_000 })));
  const wires = engines.map(({ clientAddress }) => wireTo(clientAddress));
  for (const wire of wires.slice(0, 2)) expect(await observe(wire, compacted, 10)).toEqual(seen);

  const root = await logIn(wires[2], 'root');
  expect(await duplex(wires[2], 'Lease/LeaseKeepAlive', root).ask({ ID: '-5' })).toMatchObject({
    TTL: '3600',
  });
  const { header } = await wires[2].call('Lease/LeaseRevoke', { ID: '-5' }, root);
  expect(Number(header.revision)).toBe(seen.revision + 1);
  expect((await wires[1].call('KV/Range', { key: base64('app/last') }, root)).kvs).toBeUndefined();
});

test.each([false, true])(
  'a watch from the compacted revision gets the delete that etcd kept there, with keysOnDisk %s',
  async (keysOnDisk) => {
    const rows = [changeRow({ key: 'k', revision: 5 }), put(6, 'k')];
    const { cwd } = await placeWith(
      etcdSnapshot({ rows, meta: [['finishedCompactRev', revisionKey(5)]] }),
    );
    const dataDir = join(cwd, 'n');
    await importEtcdSnapshot(join(cwd, 'etcd.db'), { dataDir });
    const { kv } = await startNode({ dataDir, keysOnDisk });
    const events = [];
    for await (const { type, revision } of await kv.watch('k', { fromRevision: 5, previous: true }))
      if (events.push(`${type} ${revision}`) === 2) break;
    expect(events).toEqual(['delete 5', 'put 6']);
    expect(await kv.get('k', { revision: 5 })).toBeUndefined();
  },
);

test('a store beyond the default limits is told the flags with which all of it is served', async () => {
  const [key, large] = ['k'.repeat(9000), 'v'.repeat(2_000_000)];
  const rows = Array.from({ length: 19 }, (_, at) =>
    put(at + 2, key, large, { createRevision: 2, version: at + 1 }),
  );
  const { cwd, importTo } = await placeWith(etcdSnapshot({ rows }));
  expect(JSON.parse((await importTo('n --json')).stdout).serveFlags).toEqual([
    '--history-bytes 64MiB',
    '--max-key-bytes 16KiB',
    '--max-request-bytes 2MiB',
  ]);
  const limits = { historyBytes: 2 ** 26, maxKeyBytes: 2 ** 14, maxRequestBytes: 2 ** 21 };
  const { kv } = await startNode({ dataDir: join(cwd, 'n'), ...limits });
  expect((await kv.put(key, large)).revision).toBe(21);
  expect((await kv.get(key, { revision: 2 })).value).toHaveLength(large.length);
});

test('an empty etcd is imported from standard input', async () => {
  const { cwd, run } = await placeWith('');
  const { stdout } = await run('import --from-etcd-snapshot - --data-dir n', {
    input: etcdSnapshot({}),
  });
  expect(stdout).toContain('Imported 0 keys, 0 leases, 0 users and 0 roles at revision 1');
  const { kv } = await startNode({ dataDir: join(cwd, 'n') });
  expect((await kv.put('first', '')).revision).toBe(2);
});

test('a file with no hash needs a flag, and its refusal makes nothing', async () => {
  const { cwd, importTo } = await placeWith(REAL_SNAPSHOT.subarray(0, -32));
  expect(await importTo('deep/n')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('--skip-hash-check'),
  });
  expect(await readdir(cwd)).toEqual(['etcd.db']);
  expect(await importTo('n --skip-hash-check')).toMatchObject({ code: 0 });
});

test('a flag that would be ignored is refused', async () => {
  const { run, importTo } = await placeWith(REAL_SNAPSHOT);
  const results = await Promise.all([
    importTo('n --endpoints 127.0.0.1:1'),
    importTo('n keys.jsonl'),
    run('import --from-etcd-snapshot etcd.db'),
    run('import keys.jsonl --data-dir n --endpoints 127.0.0.1:1'),
  ]);
  expect(results.map(({ code, stderr }) => `${code} ${stderr}`)).toEqual(
    [
      /^2 .*cannot be used with --endpoints/,
      /^2 .*or a file/,
      /^2 .*needs a --data-dir/,
      /^2 .*--data-dir goes with/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
});

test('a failure at any file that is written leaves the place as it was', async () => {
  const { cwd } = await placeWith(REAL_SNAPSHOT);
  await mkdir(join(cwd, 'there'));
  await writeFile(join(cwd, 'there/notes'), '');
  const before = await readdir(cwd, { recursive: true });
  for (const name of ['snapshots/', 'wal/', 'restore.unfinished']) {
    const create = (path) =>
      path.includes(name)
        ? Promise.reject(new Error('No room'))
        : SYSTEM_RUNTIME.files.create(path);
    const runtime = { ...SYSTEM_RUNTIME, files: { ...SYSTEM_RUNTIME.files, create } };
    for (const dataDir of [join(cwd, 'new'), join(cwd, 'there')])
      await expect(importEtcdSnapshot(join(cwd, 'etcd.db'), { dataDir }, runtime)).rejects.toThrow(
        'No room',
      );
    expect(await readdir(cwd, { recursive: true })).toEqual(before);
  }
});

test("a backup job's check reads a snapshot of etcd, and one that etcdctl saved from Keelson", async () => {
  const { cwd, run } = await placeWith(REAL_SNAPSHOT);
  const statusOf = async (name) => {
    const { sha256, bytes, revision, keyCount } = JSON.parse(
      (await run(`snapshot status ${name} --json`)).stdout,
    );
    const file = await readFile(join(cwd, name));
    expect([sha256, bytes]).toEqual([createHash('sha256').update(file).digest('hex'), file.length]);
    return [revision, keyCount];
  };
  expect(await statusOf('etcd.db')).toEqual([
    REAL_ANSWERS.seen.revision,
    REAL_ANSWERS.seen.kvs.length,
  ]);

  const { kv, wire } = await startNode();
  await kv.put('k', 'v');
  const stream = wire.open('Maintenance/Snapshot');
  stream.end({});
  const saved = Buffer.concat(
    (await stream.toArray()).map(({ blob }) => Buffer.from(blob, 'base64')),
  );
  await writeFile(join(cwd, 'saved.db'), saved);
  expect(await statusOf('saved.db')).toEqual([2, 1]);
  saved[saved.length - 1] ^= 1;
  expect(await run('snapshot status -', { input: saved })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('is not its SHA-256'),
  });
});
