// The command at a real terminal, which `script` of util-linux provides.
import { readFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { isRunning, startStore } from '../cli/shell.ts';
import { compiled } from '../support/compiled.ts';
import { KEELSON, launch } from '../support/processes.ts';
import { scratchDirectory } from '../support/scratch.ts';

const [CTRL_C, CTRL_S, CTRL_Z] = ['\x03', '\x13', '\x1a'];

/** Types a line at an interactive shell, with `files` in its directory. */
async function typed(line, files, endpoint = '127.0.0.1:1') {
  const cwd = await scratchDirectory();
  for (const [name, text] of Object.entries(files)) await writeFile(`${cwd}/${name}`, text);
  const terminal = launch('script', ['-qfc', 'bash --norc -i', '/dev/null'], {
    cwd,
    stdio: 'pipe',
    env: {
      PATH: process.env.PATH,
      HISTFILE: '',
      KEELSON,
      KEELSON_ENDPOINTS: endpoint,
      TERM: 'dumb',
    },
  });
  await terminal.printed('bash-');
  terminal.stdin.write(`${line}\n`);
  return { ...terminal, cwd, text: () => terminal.stdout };
}

test('a command under a lock reads the terminal and /dev/tty, and gets one SIGINT for Ctrl+C', async () => {
  const { engine } = await startStore();
  const files = {
    'job.sh': `echo asking; read a; read b </dev/tty; echo "got $a $b"; exec node count.js`,
    'count.js': `let count = 0;
      process.on('SIGINT', () => { count++; setTimeout(() => process.exit(20 + count), 500); });
      console.log('counting'); setTimeout(() => {}, 60000);`,
  };
  const line = 'node $KEELSON lock job -- sh job.sh; echo "code $?"';
  const terminal = await typed(line, files, engine.clientAddress);
  await terminal.printed('asking');
  terminal.stdin.write('one\ntwo\n');
  await terminal.printed('counting');
  terminal.stdin.write(CTRL_C);
  await expect.poll(terminal.text).toMatch(/code \d+/);
  expect(terminal.text()).toMatch(/got one two.*code 21/s);
});

const ORPHAN = {
  'job.sh': `(sh -c 'trap "" TERM TSTP; echo "pid $$"; exec sleep 60' &); sleep 60`,
};

test('at a terminal, a lost lock ends an orphan of the command, and spares the rest of the pipeline', async () => {
  const { engine, kv } = await startStore();
  const line = 'node $KEELSON lock job -- sh job.sh | (cat; echo "spared $?")';
  const terminal = await typed(line, ORPHAN, engine.clientAddress);
  await terminal.printed('pid ');
  await kv.delete('job');
  await terminal.printed('spared 0');
  expect(isRunning(/pid (\d+)/.exec(terminal.text())[1])).toBe(false);
});

test('after Ctrl+Z, the command has ended before the lock passes on', async () => {
  const { engine, kv } = await startStore();
  const line = 'node $KEELSON lock job --session-ttl 3s -- sh job.sh';
  const terminal = await typed(line, ORPHAN, engine.clientAddress);
  await terminal.printed('pid ');
  terminal.stdin.write(CTRL_Z);
  await terminal.printed('Stopped');
  await kv.lock('job');
  expect(isRunning(/pid (\d+)/.exec(terminal.text())[1])).toBe(false);
  terminal.stdin.write('fg; echo "code $?"\n');
  await terminal.printed('code 4');
});

test('a terminal that Ctrl+S has paused does not block a process that logs', async () => {
  const files = {
    'log.mjs': `
      import { once } from 'node:events';
      import { writeFileSync } from 'node:fs';
      import { stderrLogger } from '${await compiled('platform/logger.ts')}';
      const logger = await stderrLogger('info');
      logger.info({}, 'waiting');
      await once(process.stdin, 'data');
      for (let at = 0; at < 1000; at++) logger.info({ at }, 'x'.repeat(1000));
      writeFileSync('done', 'logged');
      process.exit();`,
  };
  const terminal = await typed('node log.mjs', files);
  await terminal.printed('waiting');
  terminal.stdin.write(`${CTRL_S}\n`);
  await expect.poll(() => readFileSync(`${terminal.cwd}/done`, 'utf8')).toBe('logged');
});

test('a backup is not written to a terminal', async () => {
  const terminal = await typed('node $KEELSON snapshot save -; echo "code $?"', {});
  await terminal.printed('code 2');
  expect(terminal.text()).toContain('redirect');
});
