import { execFileSync } from 'node:child_process';
import { readdir, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { RENEW_MS } from '../../../src/platform/files/lock/lease-file.ts';
import { MemoryStorage } from '../../../src/storage/index.ts';
import { launch, launchKeelson, ROOT } from '../../support/processes.ts';
import { scratchDirectory, startEngine } from '../../support/scratch.ts';
import { Site } from '../../support/site.ts';
import { DATABASES } from '../engine-names.ts';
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

// Every engine makes the same check, so one meets each loss, and the rest one that would show a write.
test.each([
  ...Object.keys(LOSSES).map((how) => ['wal', how, {}]),
  ...DATABASES.map((storage) => [storage, 'replaced by a copy', { storage }]),
  ['memory first', 'renamed', { unsafeMemoryFirst: { flushIntervalMs: 60_000 } }],
  [
    'a custom engine',
    'removed',
    { storage: { name: 'mine', open: async () => new MemoryStorage() } },
  ],
])(
  'a node on %s whose directory is %s stops before it writes or acknowledges',
  async (_, how, options) => {
    const parent = await scratchDirectory();
    const dataDir = join(parent, 'data');
    const engine = await startEngine({ dataDir, ...options });
    const kv = engine.client();
    await kv.put('key', 'early');
    await LOSSES[how](dataDir);
    await expect(kv.put('key', 'too-late')).rejects.toThrow();
    expect(await engine.stopped).toMatchObject(LOST);
    expect(isWritten(parent, 'too-late')).toBe(false);
  },
);

// To a process, a directory that was removed looks like one that was renamed.
test.each(['renamed', 'replaced by a copy'])(
  'a log on a shared volume that is %s stores no more',
  async (how) => {
    const parent = await scratchDirectory();
    const holder = await contender(join(parent, 'data'), { isShared: true });
    await holder.append('early');
    await LOSSES[how](join(parent, 'data'));
    expect(await holder.append('too-late')).toContain('has lost the directory');
    expect(isWritten(parent, 'too-late')).toBe(false);
  },
);

async function removeFile(directory, prefix) {
  const name = (await readdir(directory)).find((each) => each.startsWith(prefix));
  await rm(join(directory, name));
}

test('an idle server whose lease file is removed exits', async () => {
  const dataDir = await scratchDirectory();
  const ports = ['--listen-client', '127.0.0.1:0', '--listen-peer', '127.0.0.1:0'];
  const server = launchKeelson('serve', '--data-dir', dataDir, ...ports);
  await server.printed('listening');
  await removeFile(dataDir, 'lease-');
  const { code, stderr } = await server.exited;
  expect(stderr).toContain('has lost the directory');
  expect(code).toBe(1);
});

test('an idle node whose lock socket is removed stops at its next renewal', async ({
  onTestFinished,
}) => {
  const dataDir = await scratchDirectory();
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  const engine = await startEngine({ dataDir });
  await removeFile(dataDir, 'lock-');
  vi.advanceTimersByTime(RENEW_MS);
  expect(await engine.stopped).toMatchObject(LOST);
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
