import { expect, test } from 'vitest';
import { MemoryStorage } from '../../src/storage/memory-storage.ts';
import { assertLog, entries } from '../../src/testing/suites/storage-fixtures.ts';
import { Dice } from '../../src/testing/world/seeded-random.ts';
import { DIRECTORY, Machine, onMachine, SEEDS } from './machine.ts';
import { applyChange, contentsOf, GROUPS, nextChange } from './model.ts';

const LARGE = { segmentBytes: 1 << 20 };
const VOTE = { term: 1, votedFor: 1 };
const STATE = `${DIRECTORY}/state`;

/** Entries 1 to `count`, each in a write of its own. */
async function written(machine, count, dataBytes = 16) {
  const engine = await machine.open();
  for (const entry of entries(1, count, 1, dataBytes)) {
    engine.log(0).append([entry]);
    await engine.log(0).flush();
  }
  return engine;
}

function damageEntry(machine, index) {
  const path = machine.segments.find((each) => machine.bytesOf(each).includes(`${index}/1;`));
  machine.disk.flipBit(path, machine.bytesOf(path).indexOf(`${index}/1;`));
  return path;
}

test(
  'after one failed flush nothing more is acknowledged',
  onMachine(async (machine) => {
    const engine = await written(machine, 2);
    const log = engine.log(0);
    machine.disk.failNextFlush();
    log.append(entries(3, 3));
    await expect(log.flush()).rejects.toMatchObject({ code: 'STORAGE_IO_ERROR' });
    await expect(engine.log(1).flush()).rejects.toThrow('EIO');
    await expect(engine.hardState.save(0, VOTE)).rejects.toThrow('EIO');
    expect(() => log.append(entries(4, 4))).toThrow('EIO');
  }, LARGE),
);

test(
  'after a vote could not be stored, no flush succeeds',
  onMachine(async (machine) => {
    const engine = await written(machine, 2);
    machine.disk.failNextFlush();
    await expect(engine.hardState.save(0, VOTE)).rejects.toThrow('EIO');
    await expect(engine.log(0).flush()).rejects.toThrow('EIO');
  }),
);

test(
  'pages that a failed flush left in the kernel are made durable at the next start',
  onMachine(async (machine) => {
    const log = (await written(machine, 2)).log(0);
    machine.disk.failNextFlush();
    log.append(entries(3, 3, 1, 10_000));
    await expect(log.flush()).rejects.toThrow('EIO');
    machine.clock.kill();
    expect((await machine.open()).log(0).lastIndex()).toBe(3);
    machine.disk.losePower(0);
    await assertLog((await machine.open()).log(0), [...entries(1, 2), ...entries(3, 3, 1, 10_000)]);
  }, LARGE),
);

test(
  'a full disk is reported, and loses nothing that was flushed',
  onMachine(async (machine) => {
    const engine = await written(machine, 2);
    machine.disk.isFull = true;
    engine.log(0).append(entries(3, 3, 1, 100_000));
    await expect(engine.log(0).flush()).rejects.toMatchObject({ code: 'DISK_FULL' });
    await engine.close();
    machine.disk.heal();
    await assertLog((await machine.open()).log(0), entries(1, 2));
  }, LARGE),
);

test(
  'a write of which only a later page landed is dropped for good',
  onMachine(async (machine) => {
    const log = (await written(machine, 2)).log(0);
    for (const entry of entries(3, 6, 1, 4096)) log.append([entry]);
    await log.flush();
    machine.disk.losePower(1);
    const [path] = machine.segments;
    const start = machine.bytesOf(path).indexOf('3/1;');
    machine.disk.file(path).write(start, Buffer.alloc(4096 - start));
    const second = (await machine.open()).log(0);
    expect(machine.warnings).toEqual(['dropped a torn tail']);
    // It ends just where the old entry 4 began.
    second.append(entries(3, 3, 2, 4096));
    await second.flush();
    machine.disk.losePower(0);
    await assertLog((await machine.open()).log(0), [...entries(1, 2), ...entries(3, 3, 2, 4096)]);
  }, LARGE),
);

test.each([
  ['in an older segment', 30, 2, 0],
  ['before a later write', 5, 4, 0],
  ['in the last write of a log that had gone quiet', 5, 5, 1000],
])('damage %s is named by file and offset', (_, count, index, quietMs) =>
  onMachine(async (machine) => {
    await written(machine, count);
    await machine.pass(quietMs);
    machine.disk.losePower(1);
    const path = damageEntry(machine, index);
    const before = machine.bytesOf(path);
    // A segment header, an empty checkpoint, and the records before this one.
    const offset = 64 + 44 + 73 * (index - 1);
    await expect(machine.open()).rejects.toMatchObject({
      code: 'DATA_CORRUPTION',
      message: expect.stringContaining(`${path} is damaged at offset ${offset}`),
    });
    expect(machine.bytesOf(path).equals(before)).toBe(true);
  })(),
);

test(
  'damage to the very last write before a crash is taken for a torn tail',
  onMachine(async (machine) => {
    await written(machine, 5);
    machine.disk.losePower(1);
    damageEntry(machine, 5);
    expect((await machine.open()).log(0).lastIndex()).toBe(4);
    expect(machine.warnings).toEqual(['dropped a torn tail']);
  }),
);

test(
  'a newest segment that is cut short after a close is damage',
  onMachine(async (machine) => {
    await (await written(machine, 5)).close();
    machine.disk.file(machine.segments[0]).truncate(300);
    await expect(machine.open()).rejects.toMatchObject({ code: 'DATA_CORRUPTION' });
  }),
);

test(
  'damage that appears while the log is open fails the read',
  onMachine(async (machine) => {
    const engine = await written(machine, 5);
    const path = damageEntry(machine, 2);
    await expect(engine.log(0).entry(2)).rejects.toThrow(`${path} is damaged`);
  }),
);

test(
  'damage that a rewrite meets stops the log',
  onMachine(async (machine) => {
    const engine = await written(machine, 2);
    const path = damageEntry(machine, 2);
    for (const entry of entries(1, 10, 2, 1000)) engine.log(1).append([entry]);
    await engine.removeGroup(1);
    await machine.pass(1000);
    await expect(engine.log(0).flush()).rejects.toThrow(`${path} is damaged`);
  }),
);

test.each([0, 1, -1, 'state'])('the loss of file %s is noticed', (which) =>
  onMachine(async (machine) => {
    await written(machine, 10, 500);
    await machine.files.remove(which === 'state' ? STATE : machine.segments.at(which));
    machine.disk.losePower(1);
    await expect(machine.open()).rejects.toMatchObject({
      code: 'DATA_CORRUPTION',
      message: expect.stringContaining('is missing'),
    });
  })(),
);

test('files that were cut, altered or removed give a clear error or the right data', async () => {
  const outcomes = { refused: 0, intact: 0 };
  for (let seed = 1; seed <= 200 * SEEDS; seed++) {
    const [machine, dice, model] = [new Machine(seed), new Dice(seed), new MemoryStorage()];
    await machine.run(async () => {
      const engine = await machine.open();
      await engine.hardState.save(0, VOTE);
      for (let step = 0; step < 30; step++) {
        applyChange(nextChange(dice, model), model, engine);
        if (dice.chance(0.5)) await engine.log(0).flush();
      }
      await engine.close();
      await damageAtRandom(machine, dice);
      const found = await machine.open().catch((error) => error);
      if (found instanceof Error) {
        const clear = { code: 'DATA_CORRUPTION', message: expect.stringContaining(DIRECTORY) };
        expect(found, `seed ${seed}`).toMatchObject(clear);
        outcomes.refused++;
        return;
      }
      expect(found.hardState.load(0), `seed ${seed}`).toEqual(VOTE);
      for (const group of GROUPS) {
        const expected = await contentsOf(model.log(group));
        expect(await contentsOf(found.log(group)), `seed ${seed}`).toBe(expected);
      }
      outcomes.intact++;
    });
  }
  expect(Math.min(outcomes.refused, outcomes.intact)).toBeGreaterThan(10);
});

async function damageAtRandom(machine, dice) {
  const path = dice.pick(machine.disk.paths);
  const file = machine.disk.file(path);
  // Most often within the records, and not in the zeros that may follow them.
  const offset = dice.integer(0, Math.min(file.size - 1, 2000));
  await dice.pick([
    () => machine.disk.flipBit(path, offset, dice.integer(0, 7)),
    () => file.truncate(offset),
    () => file.write(offset, Buffer.alloc(dice.integer(1, 600), dice.pick([0, 255]))),
    () => file.write(offset, file.read(dice.integer(0, offset), 300)),
    () => file.write(0, machine.bytesOf(dice.pick(machine.disk.paths))),
    () => machine.files.remove(path),
  ])();
}
