// How the write-ahead log reaches a real file. test/system checks the flushes, and a mount that hangs.
import { createHook } from 'node:async_hooks';
import { execFileSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { openStorage } from '../../src/storage/index.ts';
import { entries } from '../../src/testing/suites/storage-fixtures.ts';
import { launch, ROOT } from '../support/processes.ts';
import { scratchDirectory, untilTestEnds } from '../support/scratch.ts';
import { localDirectory } from './directory/holders.ts';

const WRITES = 100;

describe.runIf(process.platform === 'linux')('on a local disk', () => {
  test('a lone write and its flush cost one trip to a worker thread', async () => {
    const log = untilTestEnds(await openStorage(await localDirectory())).log(0);
    const write = (index) => {
      log.append(entries(index, index));
      return log.flush();
    };
    for (const index of [1, 2]) await write(index);
    let trips = 0;
    const hook = createHook({ init: (_, type) => type.startsWith('FSREQ') && trips++ }).enable();
    for (let index = 3; index < 3 + WRITES; index++) await write(index);
    hook.disable();
    // The lease's renewals make a few of their own.
    expect(trips).toBeGreaterThanOrEqual(WRITES);
    expect(trips).toBeLessThan(1.5 * WRITES);
  });

  test('no write is made on the event loop, however quick the earlier ones were', async () => {
    const program = `
      import { execFileSync } from 'node:child_process';
      import { closeSync, openSync } from 'node:fs';
      import { open } from 'node:fs/promises';
      import { openStorage } from 'keelson/storage';
      const [directory, pipe] = process.argv.slice(1);
      const storage = await openStorage(directory);
      const log = storage.log(0);
      const write = (index, text) => {
        log.append([{ index, term: 1, kind: 'command', timeMs: 0, data: Buffer.from(text) }]);
        return log.flush();
      };
      const count = () => String(execFileSync('sh', ['-c', 'cat "$0"/wal/*.log | grep -ac marked; true', directory]));
      for (let index = 1; index <= ${WRITES}; index++) await write(index, 'plain');
      const blocked = open(pipe, 'r');
      const written = write(${WRITES + 1}, 'marked');
      await new Promise(setImmediate);
      const before = count();
      closeSync(openSync(pipe, 'w'));
      await Promise.all([written, (await blocked).close()]);
      process.stdout.write(before + count());
      await storage.close();`;
    // The one worker thread waits at this pipe, so only the event loop could write meanwhile.
    const pipe = `${await scratchDirectory()}/pipe`;
    execFileSync('mkfifo', [pipe]);
    const args = ['--input-type=module', '-e', program, await localDirectory(), pipe];
    const env = { ...process.env, UV_THREADPOOL_SIZE: '1' };
    const { stdout, stderr } = await launch(process.execPath, args, { cwd: ROOT, env }).exited;
    expect({ stdout, stderr }).toEqual({ stdout: '0\n1\n', stderr: '' });
  });
});
