import { join } from 'node:path';
import { expect, test } from 'vitest';
import { launch, ROOT } from '../support/processes.ts';
import { scratchDirectory } from '../support/scratch.ts';

const run = (name, ...args) =>
  launch(process.execPath, [join(ROOT, 'examples', name), ...args]).exited;

test('the counter goes on from its last run', async () => {
  const directory = await scratchDirectory();
  expect(await run('counter.js', directory)).toEqual({
    code: 0,
    stdout: 'was 0\nis 1\n',
    stderr: '',
  });
  expect(await run('counter.js', directory)).toEqual({
    code: 0,
    stdout: 'was 1\nis 2\n',
    stderr: '',
  });
});

test('the job queue finishes each job once, the abandoned one included', async () => {
  const { code, stdout, stderr } = await run('job-queue.js');
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout.trim().split('\n').sort()).toEqual([
    'finished notify at attempt 1',
    'finished resize at attempt 2',
    'finished upload at attempt 1',
    'took resize, and stopped',
  ]);
});
