// Some volumes, such as the shared folders of a virtual machine, make sockets that nobody can reach.
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { readdir, readFile, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { beforeEach, expect, test, vi } from 'vitest';
import * as sockets from '../../src/platform/files/lock/sockets.ts';
import { silentLogger } from '../../src/platform/logger.ts';
import { dialDirectory, listenInDirectory } from '../../src/platform/sockets/directory-socket.ts';
import { scratchDirectory, untilTestEnds } from '../support/scratch.ts';

beforeEach(() => {
  const probe = vi.spyOn(sockets, 'probe').mockResolvedValue('refused');
  return () => probe.mockRestore();
});

test('a directory that can hold no socket names a private one elsewhere', async () => {
  const directory = await scratchDirectory();
  const listener = untilTestEnds(await listenInDirectory(directory, silentLogger));
  listener.accept((socket) => socket.end('hello'));
  const folder = dirname(
    (await readFile(join(directory, 'open.sock'), 'utf8')).slice('unix:'.length),
  );
  expect((await stat(folder)).mode & 0o777).toBe(0o700);
  expect(String(await once(await dialDirectory(directory), 'data'))).toBe('hello');

  await listener.close();
  expect([await readdir(directory), existsSync(folder)]).toEqual([[], false]);
  expect(await dialDirectory(directory)).toBeUndefined();
});

test("a holder that has lost the directory leaves its successor's socket in place", async () => {
  const directory = await scratchDirectory();
  const former = await listenInDirectory(directory, silentLogger);
  const next = untilTestEnds(await listenInDirectory(directory, silentLogger));
  next.accept((socket) => socket.end('next'));
  await former.close();
  expect(String(await once(await dialDirectory(directory), 'data'))).toBe('next');
});
