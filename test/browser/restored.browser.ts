// A restore raises the revision to 16 digits.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { restoreBackup } from '../../src/admin/restore.ts';
import { scratchDirectory, startEngine } from '../support/scratch.ts';
import { card, press, textOf, useChromium } from './chromium.ts';

const open = useChromium();

async function restoredEngine() {
  const directory = await scratchDirectory();
  const [file, dataDir] = [join(directory, 'backup.snap'), join(directory, 'new')];
  await writeFile(file, (await startEngine({ storage: 'memory' })).client().cluster.backup());
  await restoreBackup(file, { dataDir });
  return startEngine({ dataDir, listenClient: '127.0.0.1:0' });
}

const overflowing = (elements) =>
  elements.filter((each) => each.scrollWidth > each.clientWidth).map((each) => each.textContent);

test.each([320, 920])('at a width of %i, no revision is cut off', async (width) => {
  const engine = await restoredEngine();
  await engine.client().put('a', '1');
  const page = await open(`http://${engine.clientAddress}/#keys`, {
    viewport: { width, height: 640 },
  });
  await textOf(card(page, 'Keys')).toContain('1');
  await textOf(card(page, 'Changes')).toContain('revision');
  expect(await page.locator('td.number, .feed small').evaluateAll(overflowing)).toEqual([]);
});

test('revisions and tokens are shown as a command takes them', async () => {
  const engine = await restoredEngine();
  const token = String((await engine.client().lock('job')).token);
  const url = `http://${engine.clientAddress}/`;
  const page = await open(url);
  await textOf(page.getByRole('main')).toContain(token);
  await page.goto(`${url}#sessions`);
  await textOf(card(page, 'Locks and elections')).toContain(token);
  await page.goto(`${url}#keys`);
  await press(page, 'job');
  for (const name of ['Keys', 'Changes', 'Edit key'])
    await textOf(card(page, name)).toContain(token);
});
