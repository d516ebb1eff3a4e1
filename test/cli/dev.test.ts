import { existsSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { KEELSON, keelson, launch } from '../support/processes.ts';
import { scratchDirectory } from '../support/scratch.ts';

async function startDev(words, variables = {}) {
  const env = { ...process.env, BROWSER: 'none', TMPDIR: await scratchDirectory(), ...variables };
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

test('dev outlives a node that the console stops, and Ctrl+C removes its data', async () => {
  const dev = await startDev(['dev', '--nodes', '3', '--no-open']);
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
  const resized = await keelson(
    'dev',
    '--random-ports',
    '--nodes',
    '3',
    '--data-dir',
    first.dataDir,
  );
  expect(resized.stderr).toContain('holds a cluster of 2, not 3');
});

test.skipIf(process.platform === 'win32')('dev opens the console in the browser', async () => {
  const browser = join(await scratchDirectory(), 'browser');
  await writeFile(browser, '#!/bin/sh\nprintf %s "$1" > "$0.opened"\n', { mode: 0o700 });
  const dev = await startDev(['dev'], { BROWSER: browser });
  await expect.poll(() => readFile(`${browser}.opened`, 'utf8')).toBe(dev.url);
});
