import { readFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { DURABLE_ENGINES } from '../storage/engine-names.ts';
import { launch, ROOT } from '../support/processes.ts';
import { scratchDirectory } from '../support/scratch.ts';

const OTHER_SYSTEM = `${ROOT}/test/storage/directory/other-system.mjs`;
const WRITES = 20;
const PROGRAM = `
  import { writeSync } from 'node:fs';
  import { Engine } from 'keelson';
  const engine = await Engine.start(JSON.parse(process.argv[1]));
  const kv = engine.client({ timeoutMs: 30000 });
  for (let number = 0; number < ${WRITES}; number++) {
    await kv.put('key', 'value-' + number + '.');
    writeSync(1, 'acknowledged-' + number + '.');
  }
  await engine.stop();`;

/** Each system call, with the lines of the trace at which it began and returned. */
function callsIn(trace) {
  const [calls, unfinished] = [[], new Map()];
  for (const [at, line] of trace.split('\n').entries()) {
    const [, thread, name, file] = /^(\d+) +(?:(\w+)\((?:\d+<([^>]*)>)?)?/.exec(line) ?? [];
    const call = name ? { name, file, line, began: at } : unfinished.get(thread);
    if (name) calls.push(call);
    if (line.endsWith('<unfinished ...>')) unfinished.set(thread, call);
    else if (call && (name || line.includes(' resumed>'))) call.returned = at;
  }
  return calls;
}

/** Of the writes of a lone node, how many were put in a file and flushed before their answer. */
async function flushedInTime(options, system = {}) {
  const directory = await scratchDirectory();
  const { code, stderr } = await launch(
    'strace',
    [
      ...['-f', '-y', '-s', '100000', '-o', `${directory}/trace`],
      ...['-e', 'trace=openat,write,writev,pwrite64,pwritev,fsync,fdatasync'],
      ...[process.execPath, '--import', OTHER_SYSTEM, '--input-type=module', '-e', PROGRAM],
      JSON.stringify({ ...options, dataDir: `${directory}/data` }),
    ],
    { cwd: ROOT, env: { ...process.env, OTHER_SYSTEM: JSON.stringify(system) } },
  ).exited;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });

  const calls = callsIn(await readFile(`${directory}/trace`, 'latin1'));
  const wasFlushed = (_, number) => {
    const written = calls.find(({ line }) => line.includes(`value-${number}.`));
    const answer = calls.find(({ line }) => line.includes(`acknowledged-${number}.`));
    const opened = calls.findLast(
      ({ name, line, began }) =>
        name === 'openat' &&
        began < written?.began &&
        line.includes(`"${written.file}"`) &&
        !line.includes('O_RDONLY'),
    );
    if (opened?.line.includes('O_DSYNC')) return written.returned < answer.began;
    return calls.some(
      ({ name, file, began, returned }) =>
        name.endsWith('sync') &&
        file === written?.file &&
        began > written.returned &&
        returned < answer.began,
    );
  };
  return Array.from({ length: WRITES }).filter(wasFlushed).length;
}

test.each(DURABLE_ENGINES)('%s flushes each write before it is acknowledged', async (storage) => {
  expect(await flushedInTime({ storage })).toBe(WRITES);
});

test('so does the write-ahead log on a shared volume', async () => {
  expect(await flushedInTime({}, { isShared: true })).toBe(WRITES);
});

test('memory first is seen to acknowledge writes that it has not flushed', async () => {
  expect(await flushedInTime({ unsafeMemoryFirst: { flushIntervalMs: 60_000 } })).toBeLessThan(
    WRITES,
  );
});
