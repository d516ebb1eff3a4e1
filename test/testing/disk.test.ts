import { expect, test } from 'vitest';
import { SimulatedDisk } from '../../src/testing/world/disk.ts';
import { ProcessClock } from '../../src/testing/world/process-clock.ts';
import { Dice, seededRandom } from '../../src/testing/world/seeded-random.ts';
import { Timeline } from '../../src/testing/world/timeline.ts';

const pages = (letters) => Buffer.from([...letters].map((each) => each.repeat(512)).join(''));

/** A machine with one flushed file, /data/file, of the pages a, a and a. */
async function machine(seed = 1) {
  const timeline = new Timeline();
  const disk = new SimulatedDisk(seededRandom(seed));
  const clock = new ProcessClock(timeline);
  const files = disk.mount(clock);
  const run = (work) => timeline.finish(work);
  await run(files.makeDirectory('/data'));
  const file = await run(files.create('/data/file'));
  await run(file.write(0, pages('aaa')));
  await run(file.flush());
  await run(files.flushDirectory('/data'));
  const letters = () =>
    disk
      .file('/data/file')
      .read(0, 9999)
      .toString()
      .replace(/(.)\1{511}/g, '$1');
  return { timeline, disk, clock, files, file, run, letters };
}

test('a power loss keeps any subset of the pages that were not flushed', async () => {
  const outcomes = new Set();
  for (let seed = 0; seed < 200; seed++) {
    const { disk, file, run, letters } = await machine(seed);
    await run(file.write(512, pages('bb')));
    disk.losePower();
    outcomes.add(letters());
  }
  expect([...outcomes].sort()).toEqual(['aaa', 'aab', 'aba', 'abb']);
});

test('a power loss keeps any subset of the names that were not flushed', async () => {
  const outcomes = new Set();
  for (let seed = 0; seed < 200; seed++) {
    const { disk, files, run } = await machine(seed);
    await run(files.create('/data/new'));
    await run(files.rename('/data/file', '/data/moved'));
    disk.losePower();
    outcomes.add(disk.list('/data').join());
  }
  expect([...outcomes].sort()).toEqual(['file', 'file,new', 'moved', 'moved,new']);
});

test('a flush does not cover a write that came after it began', async () => {
  const { disk, file, run, letters } = await machine();
  await run(file.write(0, pages('b')));
  await run(Promise.all([file.flush(), file.write(512, pages('c'))]));
  disk.losePower(0);
  expect(letters()).toBe('baa');
});

test('a failed flush loses its pages, though they can be read and a retry succeeds', async () => {
  const { disk, file, run, letters } = await machine();
  await run(file.write(0, pages('b')));
  disk.failNextFlush();
  await expect(run(file.flush())).rejects.toMatchObject({ code: 'STORAGE_IO_ERROR' });
  await run(file.flush());
  expect(letters()).toBe('baa');
  disk.losePower(1);
  expect(letters()).toBe('aaa');
});

test('a hanging flush ends when it is released', async () => {
  const { timeline, disk, file, run } = await machine();
  disk.hangFlushes();
  const flush = file.flush();
  await expect(timeline.finish(flush, 60_000)).rejects.toThrow('Still waiting');
  disk.releaseFlushes();
  await run(flush);
});

test('a full disk takes the part of a write that does not grow the file', async () => {
  const { disk, files, file, run, letters } = await machine();
  disk.isFull = true;
  await expect(run(file.write(1024, pages('bb')))).rejects.toMatchObject({ code: 'DISK_FULL' });
  await expect(run(files.create('/data/new'))).rejects.toMatchObject({ code: 'DISK_FULL' });
  expect(letters()).toBe('aab');
});

test('a killed process leaves its writes in the cache, and frees its lock', async () => {
  const { timeline, disk, clock, files, file, run, letters } = await machine();
  await run(files.lockDirectory('/data'));
  await run(file.write(0, pages('b')));
  const next = disk.mount(new ProcessClock(timeline));
  await expect(run(next.lockDirectory('/data'))).rejects.toMatchObject({
    code: 'DIRECTORY_IN_USE',
  });
  void file.write(512, pages('c'));
  clock.kill();
  await run(next.lockDirectory('/data'));
  expect(letters()).toBe('baa');
});

test('a flipped bit outlives a power loss', async () => {
  const { disk } = await machine();
  disk.flipBit('/data/file', 1, 1);
  disk.losePower();
  expect(disk.file('/data/file').read(0, 3).toString()).toBe('aca');
});

test('dice repeat for one seed and differ for the next', () => {
  const order = (seed) => new Dice(seed).fork().shuffled([...'abcdefghij']);
  expect(order(7)).toEqual(order(7));
  expect(order(7)).not.toEqual(order(8));
  expect(order(7).sort().join('')).toBe('abcdefghij');
});
