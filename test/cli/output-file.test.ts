import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { writeWholeFile } from '../../src/cli/output/output-file.ts';
import { scratchDirectory } from '../support/scratch.ts';

test('a backup that fails half way leaves the last good one', async () => {
  const directory = await scratchDirectory();
  const path = join(directory, 'backup');
  await writeFile(path, 'good');
  async function* broken() {
    yield 'half';
    throw new Error('cut off');
  }
  await expect(writeWholeFile(path, broken())).rejects.toThrow('cut off');
  expect([await readdir(directory), await readFile(path, 'utf8')]).toEqual([['backup'], 'good']);
});

test('the draft of a backup that was killed does not block the next, which in a container has the same process id', async () => {
  const path = join(await scratchDirectory(), 'backup');
  let leftover;
  await writeWholeFile(path, ['first'], async (draft) => {
    leftover = draft;
  });
  await writeFile(leftover, 'half');
  await writeWholeFile(path, ['second']);
  expect(await readFile(path, 'utf8')).toBe('second');
});
