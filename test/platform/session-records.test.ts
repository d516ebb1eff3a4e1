import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { systemSessionRecords } from '../../src/platform/files/session-records.ts';
import { compiled } from '../support/compiled.ts';
import { launch, ROOT } from '../support/processes.ts';
import { scratchDirectory } from '../support/scratch.ts';

const PROGRAM = `
  import { systemSessionRecords } from '${await compiled('platform/files/session-records.ts')}';
  const record = await systemSessionRecords(process.argv[1]).begin();
  await record.write(['7', '8']);
  console.log('recorded');
  setInterval(() => record, 1000);`;

async function recordIn(directory) {
  const args = ['--input-type=module', '--eval', PROGRAM, directory];
  const holder = launch(process.execPath, args, { cwd: ROOT });
  await holder.printed('recorded');
  return holder;
}

const deadSessionsIn = async (directory) =>
  (await systemSessionRecords(directory).leftovers()).map(({ sessions }) => sessions);

test('sessions count as dead only where their process has died: not in a copy, nor after another boot', async () => {
  const directory = await scratchDirectory();
  const holder = await recordIn(directory);
  expect(await deadSessionsIn(directory)).toEqual([]);

  const copy = join(await scratchDirectory(), 'copy');
  await launch('cp', ['-a', directory, copy]).exited;
  expect((await deadSessionsIn(copy)).flat()).toEqual([]);

  await holder.kill();
  expect(await deadSessionsIn(directory)).toEqual([['7', '8']]);

  const folder = join(directory, 'sessions.live');
  const lease = join(
    folder,
    (await readdir(folder)).find((name) => name.startsWith('lease-')),
  );
  await writeFile(lease, (await readFile(lease, 'utf8')).replace('"bootId":"', '"bootId":"other'));
  const [leftover] = await systemSessionRecords(directory).leftovers();
  expect(leftover.sessions).toEqual([]);
  await leftover.remove();
  expect(await readdir(folder)).toEqual([]);
});
