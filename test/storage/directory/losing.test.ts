import { execFileSync } from 'node:child_process';
import { readdir, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { MemoryStorage } from '../../../src/storage/index.ts';
import { launch, launchKeelson, ROOT } from '../../support/processes.ts';
import { scratchDirectory, startEngine } from '../../support/scratch.ts';
import { Site } from '../../support/site.ts';
import { DURABLE_ENGINES } from '../engine-names.ts';
import { contender, localDirectory } from './holders.ts';

const LOSSES = {
  removed: (path) => rm(path, { recursive: true }),
  renamed: (path) => rename(path, `${path}.old`),
  'replaced by a copy': async (path) => {
    await rename(path, `${path}.old`);
    execFileSync('cp', ['-a', `${path}.old`, path]);
  },
};
const LOST = { code: 'STORAGE_IO_ERROR', message: expect.stringContaining('lost the directory') };
/** Whether any file under the directory holds the text. */
const isWritten = (directory, text) =>
  execFileSync('sh', ['-c', 'grep -rlaD skip "$0" "$1"; true', text, directory]).length > 0;

describe.each(Object.keys(LOSSES))('a directory is %s', (how) => {
  test.each([
    ...DURABLE_ENGINES.map((storage) => [storage, { storage }]),
    ['memory first', { unsafeMemoryFirst: { flushIntervalMs: 60_000 } }],
    ['a custom engine', { storage: { name: 'mine', open: async () => new MemoryStorage() } }],
  ])('a node on %s stops before it writes or acknowledges', async (_, options) => {
    const parent = await scratchDirectory();
    const dataDir = join(parent, 'data');
    const engine = await startEngine({ dataDir, ...options });
    const kv = engine.client();
    await kv.put('key', 'early');
    await LOSSES[how](dataDir);
    await expect(kv.put('key', 'too-late')).rejects.toThrow();
    expect(await engine.stopped).toMatchObject(LOST);
    expect(isWritten(parent, 'too-late')).toBe(false);
  });

  test('a log on a shared volume stores no more', async () => {
    const parent = await scratchDirectory();
    const holder = await contender(join(parent, 'data'), { isShared: true });
    await holder.append('early');
    await LOSSES[how](join(parent, 'data'));
    expect(await holder.append('too-late')).toContain('has lost the directory');
    expect(isWritten(parent, 'too-late')).toBe(false);
  });
});

test.each(['lease-', 'lock-'])('an idle server whose file %s is removed exits', async (prefix) => {
  const dataDir = await scratchDirectory();
  const server = launchKeelson(
    'serve',
    '--data-dir',
    dataDir,
    '--listen-client',
    '127.0.0.1:0',
    '--listen-peer',
    '127.0.0.1:0',
  );
  await server.printed('listening');
  await rm(
    join(
      dataDir,
      (await readdir(dataDir)).find((name) => name.startsWith(prefix)),
    ),
  );
  const { code, stderr } = await server.exited;
  expect(stderr).toContain('has lost the directory');
  expect(code).toBe(1);
});

test.each(['linearizable', 'lease'])(
  'a lone node answers no %s read while its hold on the directory is in doubt',
  async (consistency) => {
    const [site, one] = await Site.found(1);
    await site.fill(1);
    let renew;
    one.disk.leaseRenewal = new Promise((resolve) => {
      renew = resolve;
    });
    let entry;
    void one.kv.get('key-0', { consistency }).then((found) => {
      entry = found;
    });
    await site.tick(200);
    expect(entry).toBeUndefined();

    one.disk.leaseRenewal = undefined;
    renew();
    await site.until(() => entry);
    expect(entry.text()).toBe(site.written['key-0']);
  },
);

test.runIf(process.platform === 'linux')(
  'a node on a local disk answers reads while no thread is free to renew its lease',
  async () => {
    const program = `
    import { execFileSync } from 'node:child_process';
    import { closeSync, openSync } from 'node:fs';
    import { open } from 'node:fs/promises';
    import { Engine } from 'keelson';
    const [dataDir, pipe] = process.argv.slice(1);
    const engine = await Engine.start({ dataDir });
    await engine.client().put('key', 'value');
    execFileSync('mkfifo', [pipe]);
    const blocked = open(pipe, 'r');
    const { now } = Date;
    Date.now = () => now() + 6000;
    console.log((await engine.client().get('key')).text());
    closeSync(openSync(pipe, 'w'));
    await (await blocked).close();
    await engine.stop();`;
    const [dataDir, pipe] = [await localDirectory(), join(await scratchDirectory(), 'pipe')];
    const args = ['--input-type=module', '-e', program, dataDir, pipe];
    const env = { ...process.env, UV_THREADPOOL_SIZE: '1' };
    await launch(process.execPath, args, { cwd: ROOT, env }).printed('value\n');
  },
);
