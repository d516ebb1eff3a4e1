import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { PAGES, refreshed } from '../../scripts/reference/pages.ts';
import { shown } from '../../src/cli/bytes.ts';
import { describeConfig } from '../../src/cli/commands/config.ts';
import { ratesOf } from '../../src/cli/commands/stats.ts';
import { examplesOf } from '../../src/cli/output/help.ts';
import { withProgress } from '../../src/cli/output/progress.ts';
import { jsonLine, printable } from '../../src/cli/output/terminal.ts';
import { buildProgram } from '../../src/cli/program.ts';
import { modulesLoadedBy } from '../support/loaded-modules.ts';
import { KEELSON, ROOT } from '../support/processes.ts';

const everyCommand = (command) => [command, ...command.commands.flatMap(everyCommand)];

test.each(PAGES)('%s is true to the code; if not, run `npm run reference`', async (path) => {
  const page = await readFile(join(ROOT, path), 'utf8');
  expect(page).toContain('written by `npm run reference`');
  expect(page).toBe(await refreshed(page));
});

test('every example in the help is a command line that parses', async () => {
  const examples = everyCommand(await buildProgram([])).flatMap(examplesOf);
  for (const example of examples) {
    const args = /keelson ([^|<>)#]*)/.exec(example)[1].replace('"$id"', '1').trim().split(' ');
    const program = await buildProgram(args);
    const action = vi.fn();
    for (const command of everyCommand(program))
      if (command.commands.length === 0) command.action(action);
    await program.parseAsync(args, { from: 'user' });
    expect(action, example).toHaveBeenCalledOnce();
  }
});

test('the command starts without loading gRPC, the schema or the engine', async () => {
  const heavyIn = async (name) =>
    (await modulesLoadedBy(KEELSON, name, '--help')).filter((path) =>
      /grpc|zod|protobufjs|^src\/(?:engine|server|config|admin)\//.test(path),
    );
  const [get, serve] = await Promise.all(['get', 'serve'].map(heavyIn));
  expect(get).toEqual([]);
  expect(serve).toContain('src/config/schema.ts');
});

test('nothing that is stored can steer a terminal, as text or as JSON', () => {
  const hostile = 'a\x1b\x7f\x9b\u202e';
  expect(shown(Buffer.from(hostile), {})).toBe('a\\x1b\\x7f\\x9b\\u202e');
  expect(shown(Uint8Array.of(0x61, 0x9b, 0xff), {})).toBe('a\\x9b\\xff');
  expect(printable('\x1b\n', { keep: '\n' })).toBe('\\x1b\n');
  expect(jsonLine(hostile)).toBe('"a\\u001b\\u007f\\u009b\\u202e"');
});

test('a secret setting is hidden in both forms of the configuration', () => {
  const secret = [
    {
      setting: { name: 'token', kind: 'text', isSecret: true },
      value: 'hunter2',
      source: 'default',
    },
  ];
  expect(describeConfig(secret, false)).toBe('token = "(hidden)"');
  expect(describeConfig(secret, true)).toBe('{"token":{"value":"(hidden)","source":"default"}}');
});

test('a progress bar is drawn and removed on a terminal, and nowhere else', async () => {
  const drawn = async (isTTY) => {
    const writes = [];
    await withProgress('Saving', String, async (progress) => progress(1, 4), {
      isTTY,
      write: (text) => writes.push(text),
    });
    return writes.slice(1);
  };
  expect(await drawn(true)).toEqual([
    '\r\x1b[KSaving [######..................] 25% 1 of 4',
    '\r\x1b[K',
  ]);
  expect(await drawn(false)).toEqual([]);
});

test('the rate now comes from two samples, and starts afresh when the node has', () => {
  const sample = (uptimeMs, count) => ({
    uptimeMs,
    calls: [{ operation: 'put', count, failures: 0, totalMs: 2 * count }],
  });
  expect(ratesOf(sample(10_000, 100), sample(8000, 40))).toMatchObject([
    { currentPerSecond: 30, averagePerSecond: 10, meanMs: 2 },
  ]);
  expect(ratesOf(sample(1000, 5), sample(8000, 40))).toMatchObject([{ currentPerSecond: 5 }]);
});
