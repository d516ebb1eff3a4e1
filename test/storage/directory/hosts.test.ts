// Real processes, on machines that other-system.mjs imitates. test/system has more of them, and real mounts.
import { execFileSync } from 'node:child_process';
import { mkdir, open, readdir, writeFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { flushDirectory } from '../../../src/platform/files/flush-directory.ts';
import { isHeld } from '../../../src/platform/sockets/unix-socket.ts';
import { openStorage } from '../../../src/storage/index.ts';
import { scratchDirectory, untilTestEnds } from '../../support/scratch.ts';
import { DURABLE_ENGINES } from '../engine-names.ts';
import { contender, HURRIED, host, localDirectory, REFUSED, WAITING } from './holders.ts';

const DAY_MS = 86_400_000;

/** What the log of a directory holds, once its processes have closed it. */
async function storedIn(directory, options) {
  const log = untilTestEnds(await openStorage(directory, options)).log(0);
  return (await log.range(1, Infinity, Infinity)).map(({ data }) => String(Buffer.from(data)));
}

describe.runIf(process.platform === 'linux')('two hosts with one volume', () => {
  test('the second refuses and leaves the first alone, with its clock a day off either way', async () => {
    const directory = await localDirectory();
    const first = await contender(directory, host('a', { renewsEveryMs: 50 }));
    const names = await readdir(directory);
    for (const wallOffsetMs of [DAY_MS, -DAY_MS])
      expect((await contender(directory, host('b', { wallOffsetMs }))).outcome).toBe(REFUSED);
    expect(await readdir(directory)).toEqual(names);
    expect(await first.append('one')).toBe('stored');
  });

  test('a volume moves at once after a clean stop, and by itself after a crash', async () => {
    const directory = await localDirectory();
    await (await contender(directory, host('a'))).close();
    const second = await contender(directory, host('b'));
    await second.append('one');
    expect((await second.kill()).stderr).toBe('');

    const third = await contender(directory, host('c', HURRIED));
    expect(third.outcome).toBe('holds ["one"]');
    expect((await third.close()).stderr).toContain(WAITING);
    expect(await readdir(directory)).toEqual(['wal']);
  });

  test.each(DURABLE_ENGINES)('%s, frozen past its lease, stores no more', async (engine) => {
    const directory = await localDirectory();
    const first = await contender(directory, host('a'), { engine });
    await first.append('one');
    first.signal('SIGSTOP');
    const second = await contender(directory, host('b', HURRIED), { engine });
    await second.append('two');
    first.signal('SIGCONT');
    expect(await first.append('stale')).toContain('has lost the directory');
    await first.close();
    expect(await second.append('three')).toBe('stored');
    await second.close();
    expect(await storedIn(directory, { engine })).toEqual(['one', 'two', 'three']);
  });

  test('a write that was frozen after its check neither counts nor harms the next holder', async () => {
    const directory = await localDirectory();
    const first = await contender(directory, host('a', { freezesAt: 'stale', ...HURRIED }));
    await first.append('one');
    const stale = first.append('stale');
    await first.printed('frozen');
    const second = await contender(directory, host('b', HURRIED));
    await second.append('two');
    first.signal('SIGCONT');
    expect(await stale).toContain('has lost the directory');
    await second.close();
    expect(await storedIn(directory)).toEqual(['one', 'two']);
  });

  test('a process whose lease ran out goes on if nobody took the directory', async () => {
    const holder = await contender(await localDirectory(), host('a', HURRIED));
    await holder.append('one');
    holder.signal('SIGSTOP');
    await new Promise((resolve) => setTimeout(resolve, 120));
    holder.signal('SIGCONT');
    expect(await holder.append('two')).toBe('stored');
  });

  test('a lease file that is damaged runs out like any other', async () => {
    const directory = await localDirectory();
    await writeFile(join(directory, 'lease-0123456789ab'), '\0\0');
    const { stdout, stderr } = await (await contender(directory, HURRIED)).close();
    expect(stdout).toBe('holds []\n');
    expect(stderr).toContain(WAITING);
  });
});

describe.runIf(process.platform === 'linux')('one host', () => {
  test.each([
    ['a restarted container', { isShared: true, container: 1 }, { isShared: true, container: 2 }],
    ['a machine with a local disk that has booted again', { host: 'before' }, { host: 'after' }],
  ])('%s does not wait', async (_, before, after) => {
    const directory = await localDirectory();
    await (await contender(directory, before)).kill();
    const { stdout, stderr } = await (await contender(directory, after)).close();
    expect({ stdout, stderr }).toEqual({ stdout: 'holds []\n', stderr: '' });
  });

  test.each([
    ['Linux', {}],
    ['macOS', { platform: 'darwin' }],
  ])('on %s a copy of a directory that is in use opens with no wait', async (_, system) => {
    const [directory, copy] = [await scratchDirectory(), await scratchDirectory()];
    const original = await contender(directory, system);
    await original.append('one');
    execFileSync('sh', ['-c', 'tar -C "$0" -c . 2>/dev/null | tar -C "$1" -x', directory, copy]);
    const { stdout, stderr } = await (await contender(copy, system)).close();
    expect({ stdout, stderr }).toEqual({ stdout: 'holds ["one"]\n', stderr: '' });
    expect(await original.append('two')).toBe('stored');
    await original.close();
  });

  test('a file system that cannot flush a directory works, with one warning', async () => {
    const holder = await contender(await scratchDirectory(), { directoryFlushError: 'EINVAL' });
    expect(await holder.append('vote')).toBe('stored');
    expect((await holder.close()).stderr).toMatch(/^[^\n]*cannot flush a directory[^\n]*\n$/);
  });

  test('so does one that says so with ENOTSUP', async ({ onTestFinished }) => {
    const directory = await scratchDirectory();
    const handle = untilTestEnds(await open(directory));
    const sync = vi.spyOn(Object.getPrototypeOf(handle), 'sync');
    onTestFinished(() => sync.mockRestore());
    sync.mockRejectedValue(Object.assign(new Error('Not supported'), { code: 'ENOTSUP' }));
    expect(await flushDirectory(directory)).toBe(false);
  });

  test('a flush of a directory that fails is not taken for one that is not supported', async () => {
    const { outcome } = await contender(await scratchDirectory(), { directoryFlushError: 'EIO' });
    expect(outcome).toBe('refused STORAGE_IO_ERROR');
  });

  test('a release that knows only the socket and this one keep each other out', async () => {
    const directory = join(await scratchDirectory(), 'd');
    await mkdir(directory);
    const older = createServer().listen(join(directory, 'lock-0123456789ab'));
    await expect(openStorage(directory)).rejects.toMatchObject({ code: 'DIRECTORY_IN_USE' });
    older.close();

    untilTestEnds(await openStorage(directory));
    const sockets = (await readdir(directory)).filter((name) => /^lock-[\da-f]{12}$/.test(name));
    expect(await Promise.all(sockets.map((name) => isHeld(join(directory, name))))).toEqual([true]);
  });
});
