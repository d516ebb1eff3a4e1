import { readdir } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { connect } from '../../src/index.ts';
import { scratchAuthority } from '../support/certificates.ts';
import {
  scratchAddress,
  scratchDirectory,
  startEngine,
  untilTestEnds,
} from '../support/scratch.ts';
import { runHere, start, startStore } from './shell.ts';

test('a backup goes out through standard output and in through standard input, and leaves no file', async () => {
  const { kv, begin, run, json } = await startStore();
  const value = Buffer.alloc(300_000, Uint8Array.of(0xff, 0, 0x0a));
  await kv.put('key', value);
  const cwd = await scratchDirectory();
  const place = { cwd, env: { TMPDIR: cwd } };

  const saving = begin('snapshot save - --json', place);
  saving.output.setEncoding('latin1');
  const { code, stdout, stderr } = await saving.exited;
  const input = Buffer.from(stdout, 'latin1');
  expect([code, JSON.parse(stderr).bytes]).toEqual([0, input.length]);
  expect(await json('snapshot inspect -', { ...place, input })).toMatchObject({ keyCount: 1 });
  expect(
    await run('snapshot restore - --data-dir cut', { ...place, input: input.subarray(0, -10) }),
  ).toMatchObject({ code: 1, stderr: expect.stringContaining('standard input') });
  await json('snapshot restore - --data-dir restored', { ...place, input });
  expect(await readdir(cwd)).toEqual(['restored']);
  const restored = await startEngine({ dataDir: `${cwd}/restored` });
  expect(value.equals((await restored.client().get('key')).value)).toBe(true);
});

test('a backup whose reader has left is a failure', async () => {
  const saving = (await startStore()).begin('snapshot save -');
  saving.output.destroy();
  expect(await saving.exited).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Cannot write standard output'),
  });
});

test('the configuration comes from standard input, with paths from the working directory', async () => {
  const cwd = await scratchDirectory();
  const input = 'dataDir = "here"';
  const results = await Promise.all([
    runHere('config --json --config -', { cwd, input }),
    runHere('config --json', { cwd, input, env: { KEELSON_CONFIG: '-' } }),
  ]);
  for (const { stdout } of results)
    expect(JSON.parse(stdout).dataDir).toEqual({
      value: expect.stringMatching(/keelson-\w+.here$/),
      source: 'dataDir in standard input',
    });
});

test('a server takes its key from standard input, and a client its authority', async () => {
  const authority = await scratchAuthority();
  const { certFile, key } = await authority.issue();
  const address = await scratchAddress();
  const flags = `--storage memory --listen-peer 127.0.0.1:0 --listen-client ${address}`;
  await start(`serve ${flags} --cert-file ${certFile} --key-file -`, { input: key }).printed(
    'listening',
  );
  const put = await runHere(`put a 1 --endpoints ${address} --tls-ca -`, { input: authority.ca });
  expect(put).toMatchObject({ code: 0, stderr: '' });
  const kv = untilTestEnds(await connect([address], { tls: { ca: authority.ca } }));
  expect((await kv.get('a')).text()).toBe('1');
});

test.each([
  ['get a --tls-cert - --tls-key -', 'x', 'Standard input is needed for two things'],
  ['put a --user u --password-file -', 'x', 'Standard input is needed for two things'],
  ['import --from-etcd 127.0.0.1:1 --etcd-ca -', '', 'Nothing came from standard input'],
])('keelson %s is refused with the reason', async (line, input, reason) => {
  expect(await runHere(line, { input })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(reason),
  });
});
