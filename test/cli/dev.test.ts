import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { KEELSON, launch } from '../support/processes.ts';
import { scratchDirectory } from '../support/scratch.ts';
import { runHere } from './shell.ts';

async function startDev(words) {
  const env = { ...process.env, BROWSER: 'none', TMPDIR: await scratchDirectory() };
  const dev = launch(process.execPath, [KEELSON, ...words, '--random-ports'], { env });
  await dev.printed('Ctrl+C');
  const printed = (pattern) => pattern.exec(dev.stdout)[1];
  const count = async () => (await fetch(printed(/curl -X POST (\S+)/), { method: 'POST' })).json();
  return Object.assign(dev, {
    url: printed(/Console +(\S+)/),
    dataDir: printed(/Data +(.+)/),
    count,
  });
}

test('dev prints commands that work, outlives a node that the console stops, and removes its data at Ctrl+C', async () => {
  const dev = await startDev(['dev', '--nodes', '3', '--no-open']);
  const outputs = [];
  for (const [, line] of dev.stdout.matchAll(/^ +npx keelson (.*)$/gm))
    outputs.push((await runHere(line)).stdout);
  expect(outputs).toEqual(['OK, revision 3\n', 'hello\n', expect.stringMatching(/leader/)]);
  expect(await dev.count()).toEqual({ counter: 1 });
  const body = JSON.stringify({
    id: Number(/^(\d).*follower/m.exec(dev.stdout)[1]),
    action: 'stop',
  });
  expect((await fetch(`${dev.url}api/control`, { method: 'POST', body })).status).toBe(200);
  expect(await dev.count()).toEqual({ counter: 2 });
  expect(existsSync(dev.dataDir)).toBe(true);
  expect(await dev.kill('SIGINT')).toMatchObject({ code: 0, stderr: '' });
  expect(existsSync(dev.dataDir)).toBe(false);
});

test('a retained directory starts again, on other ports, with its nodes and its counter', async () => {
  const first = await startDev(['up', '--nodes', '2', '--retain']);
  await first.count();
  await first.kill('SIGINT');

  const second = await startDev(['dev', '--data-dir', first.dataDir]);
  expect(await second.count()).toEqual({ counter: 2 });
  await second.kill('SIGTERM');
  const resized = await runHere([
    'dev',
    '--random-ports',
    '--nodes=3',
    '--data-dir',
    first.dataDir,
  ]);
  expect(resized.stderr).toContain('holds a cluster of 2, not 3');
});
