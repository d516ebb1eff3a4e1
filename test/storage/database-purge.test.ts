// How a purge is spread out is the same for every database, so one stands for all.
import { expect, test } from 'vitest';
import { systemFiles } from '../../src/platform/files/system-files.ts';
import { systemPlatform } from '../../src/platform/platform.ts';
import { DatabaseStorage } from '../../src/storage/database/database-storage.ts';
import { openLmdb } from '../../src/storage/database/lmdb.ts';
import { keyOf } from '../../src/storage/database/rows.ts';
import { entries } from '../../src/testing/suites/storage-fixtures.ts';
import { untilTestEnds } from '../support/scratch.ts';
import { localDirectory } from './directory/holders.ts';

const COUNT = 10_000;

/** Opens a log, with a view of the writes that it makes and of the rows that it leaves. */
async function open(directory) {
  const setup = { files: systemFiles, platform: systemPlatform, directory, clusterId: 'c' };
  const database = await openLmdb(setup);
  const writeSizes = [];
  const write = (writes) => {
    writeSizes.push(writes.length);
    return database.write(writes);
  };
  const watched = {
    scan: (...range) => database.scan(...range),
    write,
    close: () => database.close(),
  };
  const storage = untilTestEnds(await DatabaseStorage.open(async () => watched, setup));
  const countRows = async () => {
    let count = 0;
    await database.scan(keyOf('entry', 0), keyOf('entry', 1), () => ++count > 0);
    return count;
  };
  return { storage, log: storage.log(0), writeSizes, countRows };
}

async function openPurged(directory) {
  const opened = await open(directory);
  opened.log.append(entries(1, COUNT));
  await opened.log.flush();
  opened.writeSizes.length = 0;
  opened.log.purge(COUNT - 1);
  await opened.log.flush();
  return opened;
}

test('a long purge is spread over many writes, so that none holds up the heartbeats', async () => {
  const { writeSizes, countRows } = await openPurged(await localDirectory());
  await expect.poll(countRows).toBe(1);
  expect(Math.max(...writeSizes)).toBeLessThan(COUNT / 2);
});

test('a restart finishes a purge, and shows none of its entries meanwhile', async () => {
  const directory = await localDirectory();
  await (await openPurged(directory)).storage.close();
  const { log, countRows } = await open(directory);
  expect(await countRows()).toBeGreaterThan(1);
  expect([log.firstIndex(), await log.entry(COUNT - 1)]).toEqual([COUNT, undefined]);
  log.noteCommitted(COUNT);
  await expect.poll(countRows).toBe(1);
});

test('a log that is reset to within a purge under way keeps its new entries', async () => {
  const { log, countRows } = await openPurged(await localDirectory());
  log.reset({ index: COUNT - 100, term: 1 });
  log.append(entries(COUNT - 99, COUNT - 90));
  await log.flush();
  await expect.poll(countRows).toBe(10);
});
