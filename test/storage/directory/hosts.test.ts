// Real processes, on machines that other-system.mjs imitates. test/system has real mounts.
import { execFileSync } from 'node:child_process';
import { mkdir, readdir, writeFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { isHeld } from '../../../src/platform/sockets/unix-socket.ts';
import { openStorage } from '../../../src/storage/index.ts';
import { scratchDirectory, untilTestEnds } from '../../support/scratch.ts';
import { DURABLE_ENGINES } from '../engine-names.ts';
import { contender, localDirectory, WAITING } from './holders.ts';

const REFUSED = 'refused DIRECTORY_IN_USE';
const DAY_MS = 86_400_000;
const host = (name, more = {}) => ({ host: name, isShared: true, ...more });
/** Its ten seconds pass in a third of one. */
const HURRIED = { clockRate: 30 };

describe.runIf(process.platform === 'linux')('two hosts with one volume', () => {
  test.each([DAY_MS, -DAY_MS])(
    'the second refuses and leaves the first alone, with its clock off by %i ms',
    async (wallOffsetMs) => {
      const directory = await scratchDirectory();
      const first = await contender(directory, host('a'));
      const names = await readdir(directory);
      expect((await contender(directory, host('b', { wallOffsetMs }))).outcome).toBe(REFUSED);
      expect(await readdir(directory)).toEqual(names);
      expect(await first.append('one')).toBe('stored');
    },
  );

  test('a volume moves at once after a clean stop, and by itself after a crash', async () => {
    const directory = await scratchDirectory();
    await (await contender(directory, host('a'))).close();
    const second = await contender(directory, host('b'));
    await second.append('one');
    expect((await second.kill()).stderr).toBe('');

    const third = await contender(directory, host('c', HURRIED));
    expect(third.outcome).toBe('holds ["one"]');
    expect((await third.close()).stderr).toContain(WAITING);
    expect(await readdir(directory)).toEqual(['wal']);
  });

  test('of several that wait for a crashed host, one gets the volume', async () => {
    const directory = await scratchDirectory();
    await (await contender(directory, host('a'))).kill();
    const starts = ['b', 'c', 'd'].map((name) =>
      contender(directory, host(name, { clockRate: 3 })),
    );
    const outcomes = (await Promise.all(starts)).map(({ outcome }) => outcome);
    expect(outcomes.sort()).toEqual(['holds []', REFUSED, REFUSED]);
  });

  test.each(DURABLE_ENGINES)('%s, frozen past its lease, stores no more', async (engine) => {
    const directory = await scratchDirectory();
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
    expect((await contender(directory, {}, { engine })).outcome).toBe(
      'holds ["one","two","three"]',
    );
  });

  test('a write that was frozen after its check neither counts nor harms the next holder', async () => {
    const directory = await scratchDirectory();
    const first = await contender(directory, host('a', { freezesAt: 'stale', ...HURRIED }));
    await first.append('one');
    const stale = first.append('stale');
    await first.printed('frozen');
    const second = await contender(directory, host('b', HURRIED));
    await second.append('two');
    first.signal('SIGCONT');
    expect(await stale).toContain('has lost the directory');
    await second.close();
    expect((await contender(directory)).outcome).toBe('holds ["one","two"]');
  });

  test('a process whose lease ran out goes on if nobody took the directory', async () => {
    const holder = await contender(await scratchDirectory(), host('a', { clockRate: 10 }));
    await holder.append('one');
    holder.signal('SIGSTOP');
    await new Promise((resolve) => setTimeout(resolve, 600));
    holder.signal('SIGCONT');
    expect(await holder.append('two')).toBe('stored');
  });

  test('a lease file that is damaged runs out like any other', async () => {
    const directory = await scratchDirectory();
    await writeFile(join(directory, 'lease-0123456789ab'), '\0\0');
    const { stdout, stderr } = await (await contender(directory, HURRIED)).close();
    expect(stdout).toBe('holds []\n');
    expect(stderr).toContain(WAITING);
  });
});

describe.runIf(process.platform === 'linux')('one host', () => {
  const LONG = 'long-'.repeat(30);

  test.each([
    ['a shared volume', { isShared: true }, 'data'],
    ['a Windows drive under Linux', { isShared: true, socketError: 'ENOENT' }, 'data'],
    ['macOS, under a long path', { platform: 'darwin' }, LONG],
    ['macOS, on a drive with no sockets', { platform: 'darwin', socketError: 'ENOTSUP' }, 'data'],
    ['Windows', { platform: 'win32' }, 'data'],
  ])(
    'on %s a frozen holder keeps the lock, and a killed one is not waited for',
    async (_, system, name) => {
      const directory = join(await scratchDirectory(), name);
      const first = await contender(directory, system);
      expect(await first.append('one')).toBe('stored');
      first.signal('SIGSTOP');
      expect((await contender(directory, { ...system, ...HURRIED })).outcome).toBe(REFUSED);
      await first.kill();
      const { stdout, stderr } = await (await contender(directory, system)).close();
      expect({ stdout, stderr }).toEqual({ stdout: 'holds ["one"]\n', stderr: '' });
      expect(await readdir(directory)).toEqual(['wal']);
    },
  );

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

  test('on Windows a vote is also written in place', async () => {
    const directory = await scratchDirectory();
    const holder = await contender(directory, { platform: 'win32' });
    expect(await holder.append('vote')).toBe('stored');
    await holder.close();
    expect(await readdir(join(directory, 'wal'))).toEqual(
      expect.arrayContaining(['state', 'state.0', 'state.1']),
    );
  });

  test.each(['EINVAL', 'ENOTSUP'])(
    'a file system that answers %s to the flush of a directory works, with one warning',
    async (directoryFlushError) => {
      const holder = await contender(await scratchDirectory(), { directoryFlushError });
      expect(await holder.append('vote')).toBe('stored');
      expect((await holder.close()).stderr).toMatch(/^[^\n]*cannot flush a directory[^\n]*\n$/);
    },
  );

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
