import { expect, test } from 'vitest';
import { entries } from '../../src/testing/suites/storage-fixtures.ts';
import { onMachine } from './machine.ts';

const memoryFirst = (unsafeMemoryFirst, story) => onMachine(story, { unsafeMemoryFirst });

async function acknowledge(log, from, through) {
  log.append(entries(from, through));
  await log.flush();
}

async function lastAfterPowerCut(machine) {
  machine.disk.losePower(0);
  return (await machine.open()).log(0).lastIndex();
}

const isPending = (machine, work) =>
  Promise.race([work.then(() => false), machine.pass(5000).then(() => true)]);

test(
  'an append is acknowledged before it is durable, and flushed at once',
  memoryFirst({}, async (machine) => {
    await acknowledge((await machine.open()).log(0), 1, 3);
    expect(await lastAfterPowerCut(machine)).toBe(0);
    await acknowledge((await machine.open()).log(0), 1, 3);
    await machine.pass(10);
    expect(await lastAfterPowerCut(machine)).toBe(3);
  }),
);

test(
  'a flush begins when enough entries wait',
  memoryFirst({ flushEntries: 5 }, async (machine) => {
    const log = (await machine.open()).log(0);
    for (let index = 1; index <= 8; index++) {
      await acknowledge(log, index, index);
      await machine.pass(10);
    }
    expect(await lastAfterPowerCut(machine)).toBe(5);
  }),
);

test(
  'a flush begins when the interval is over',
  memoryFirst({ flushIntervalMs: 30 }, async (machine) => {
    const log = (await machine.open()).log(0);
    await acknowledge(log, 1, 2);
    await machine.pass(20);
    await acknowledge(log, 3, 4);
    await machine.pass(20);
    await acknowledge(log, 5, 6);
    await machine.pass(20);
    expect(await lastAfterPowerCut(machine)).toBe(4);
  }),
);

test(
  'writers wait once too much is unflushed',
  memoryFirst({ maxUnflushedBytes: 800 }, async (machine) => {
    const log = (await machine.open()).log(0);
    machine.disk.hangFlushes();
    await acknowledge(log, 1, 10);
    const blocked = acknowledge(log, 11, 11);
    expect(await isPending(machine, blocked)).toBe(true);
    machine.disk.releaseFlushes();
    await blocked;
    machine.disk.hangFlushes();
    expect(await isPending(machine, acknowledge(log, 12, 21))).toBe(false);
  }),
);

test(
  'a vote and a membership wait for the disk, and nothing overtakes them',
  memoryFirst({}, async (machine) => {
    const engine = await machine.open();
    const log = engine.log(0);
    machine.disk.hangFlushes();
    log.append([{ ...entries(1, 1)[0], kind: 'membership' }]);
    const waits = [
      log.flush(),
      acknowledge(log, 2, 2),
      engine.hardState.save(0, { term: 1, votedFor: 1 }),
    ];
    expect(await isPending(machine, Promise.race(waits))).toBe(true);
  }),
);

test(
  'a flush that fails in the background fails the next',
  memoryFirst({}, async (machine) => {
    const log = (await machine.open()).log(0);
    machine.disk.failNextFlush();
    await acknowledge(log, 1, 1);
    await machine.pass(10);
    await expect(log.flush()).rejects.toMatchObject({ code: 'STORAGE_IO_ERROR' });
  }),
);
