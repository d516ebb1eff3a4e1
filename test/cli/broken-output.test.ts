import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, openSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/index.ts';
import { compiled } from '../support/compiled.ts';
import { KEELSON, ROOT } from '../support/processes.ts';
import { scratchAddress, scratchDirectory, untilTestEnds } from '../support/scratch.ts';
import { jsonLines } from './shell.ts';

/** Nothing reads its output, unless the test does. */
function startNode(args, output = 'pipe') {
  const child = spawn(process.execPath, args, { stdio: ['pipe', output, output, 'ipc'] });
  onTestFinished(() => void child.kill('SIGKILL'));
  return { child, exited: once(child, 'exit').then(([code]) => code) };
}

const script = (code) => ['--input-type=module', '-e', code];

function closeOutput(child) {
  child.stdout?.destroy();
  child.stderr?.destroy();
}

const OUTPUTS = [
  ['a closed pipe', () => 'pipe'],
  ...(existsSync('/dev/full') ? [['a full disk', () => openSync('/dev/full', 'w')]] : []),
];

test.each(OUTPUTS)('a server whose log goes to %s serves, and stops cleanly', async (_, output) => {
  const address = await scratchAddress();
  const flags = ['--storage=memory', '--listen-peer=127.0.0.1:0', `--listen-client=${address}`];
  const { child, exited } = startNode([KEELSON, 'serve', ...flags], output());
  closeOutput(child);
  const kv = untilTestEnds(await connect([address], { timeoutMs: 20_000 }));
  expect(await kv.put('a', '1')).toMatchObject({ revision: 2 });
  child.kill('SIGTERM');
  expect(await exited).toBe(0);
});

test('dev opens the console in a browser, and runs on when nobody reads its welcome', async () => {
  const directory = await scratchDirectory();
  // In place of a browser, this tells the test the console's address, which comes after the welcome.
  const browser = `${directory}/browser`;
  await writeFile(browser, `#!/bin/sh\necho "$1" > ${directory}/url`, { mode: 0o755 });
  const child = spawn(process.execPath, [KEELSON, 'dev', '--random-ports'], {
    env: { ...process.env, BROWSER: browser, TMPDIR: directory },
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const exited = once(child, 'exit');
  closeOutput(child);
  const url = () => readFile(`${directory}/url`, 'utf8');
  await expect.poll(url).toMatch(/\n$/);
  expect((await fetch(`${(await url()).trim()}api/count`, { method: 'POST' })).status).toBe(200);
  child.kill('SIGTERM');
  expect(await exited).toEqual([0, null]);
});

test.each(['main', 'worker'])(
  'the log of an engine on the %s thread does not end a host whose standard error is closed',
  async (thread) => {
    const { child, exited } = startNode(
      script(`
        import { Engine } from '${ROOT}/dist/index.js';
        const engine = await Engine.start({ storage: 'memory', logLevel: 'debug', thread: '${thread}' });
        await engine.client().put('a', '1');
        await engine.stop();
        process.exitCode = 40 + process.stderr.listenerCount('error');`),
    );
    closeOutput(child);
    expect(await exited).toBe(40);
  },
);

const LOGGER = await compiled('platform/logger.ts');
const RECORDS = 20_000;
const FLOOD = `
  import { stderrLogger } from '${LOGGER}';
  const logger = await stderrLogger('info');
  for (let at = 0; at < ${RECORDS}; at++) logger.info({ at }, 'x'.repeat(1000));
  process.send('logged');`;

test('a reader that stalls gets whole records up to a bound, and then the count of those dropped', async () => {
  const { child } = startNode(script(`${FLOOD} process.stdin.resume();`));
  await once(child, 'message');
  let log = '';
  child.stderr.on('data', (chunk) => (log += chunk));
  await expect.poll(() => log.slice(-200)).toMatch(/were dropped.*\n$/);
  const records = jsonLines(log);
  const notice = records.pop();
  expect(log.length).toBeLessThan(2 * 1024 * 1024);
  expect(records.map(({ at }) => at)).toEqual([...records.keys()]);
  expect(notice).toMatchObject({ level: 'warn', records: RECORDS - records.length });
});

test('a reader that never reads does not keep the process alive', async () => {
  expect(await startNode(script(FLOOD)).exited).toBe(0);
});

test('a host that has replaced the write method of standard error still gets the records', async () => {
  const { child } = startNode(
    script(`
      import { stderrLogger } from '${LOGGER}';
      process.stderr.write = (line) => process.stdout.write(line);
      (await stderrLogger('info')).info({}, '100%s');`),
  );
  expect(jsonLines(await text(child.stdout))).toMatchObject([{ msg: '100%s' }]);
});
