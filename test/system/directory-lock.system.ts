// The directory lock among real processes, on the machines that other-system.mjs imitates.
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { contender, HURRIED, host, REFUSED } from '../storage/directory/holders.ts';
import { scratchDirectory } from '../support/scratch.ts';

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
    const second = await contender(directory, { ...system, ...HURRIED });
    expect(second.outcome).toBe(REFUSED);
    await first.kill();
    expect(await second.retry()).toBe('holds ["one"]');
    expect((await second.close()).stderr).toBe('');
    expect(await readdir(directory)).toEqual(['wal']);
  },
);

test('on Windows a vote is also written in place', async () => {
  const directory = await scratchDirectory();
  const holder = await contender(directory, { platform: 'win32' });
  expect(await holder.append('vote')).toBe('stored');
  await holder.close();
  expect(await readdir(join(directory, 'wal'))).toEqual(
    expect.arrayContaining(['state', 'state.0', 'state.1']),
  );
});

// In nearly real time: on a faster clock they could take a slow winner for dead.
test('of several that wait for a crashed host, one gets the volume', async () => {
  const directory = await scratchDirectory();
  await (await contender(directory, host('a'))).kill();
  const starts = ['b', 'c', 'd'].map((name) => contender(directory, host(name, { clockRate: 3 })));
  const outcomes = (await Promise.all(starts)).map(({ outcome }) => outcome);
  expect(outcomes.sort()).toEqual(['holds []', REFUSED, REFUSED]);
});
