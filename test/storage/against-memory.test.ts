import { expect, test } from 'vitest';
import { MemoryStorage, openStorage } from '../../src/storage/index.ts';
import { Dice } from '../../src/testing/world/seeded-random.ts';
import { localDirectory } from './directory/holders.ts';
import { DATABASES } from './engine-names.ts';
import { Machine, SEEDS } from './machine.ts';
import { applyChange, contentsOf, GROUPS, nextChange, show } from './model.ts';

/** Reads and flushes are left to run while the log goes on changing. */
async function compare(open, seed, steps) {
  const [dice, model] = [new Dice(seed), new MemoryStorage()];
  let engine = await open();
  const pending = [];
  for (let step = 1; step <= steps; step++) {
    const label = `seed ${seed}, step ${step}`;
    applyChange(nextChange(dice, model), model, engine);
    const group = dice.pick(GROUPS);
    const [log, modelLog] = [engine.log(group), model.log(group)];
    const from = dice.integer(log.firstIndex() - 1, log.lastIndex() + 1);
    const range = [from, from + dice.integer(0, 30), dice.integer(0, 4000)];
    const reads = Promise.all([log.range(...range), modelLog.range(...range)]);
    pending.push(reads.then(([got, wanted]) => expect(show(got), label).toBe(show(wanted))));
    if (dice.chance(0.5)) pending.push(log.flush());
    if (dice.chance(0.3)) await pending.at(-1);
    if (step < steps && !dice.chance(0.02)) continue;
    await Promise.all(pending.splice(0));
    await engine.close();
    engine = await open();
    for (const each of GROUPS) {
      expect(await contentsOf(engine.log(each)), label).toBe(await contentsOf(model.log(each)));
      expect(engine.log(each).committedIndex(), label).toBe(model.log(each).committedIndex());
    }
  }
  await engine.close();
}

test('the write-ahead log agrees with the memory engine, across restarts', async () => {
  for (let seed = 1; seed <= 8 * SEEDS; seed++) {
    const dice = new Dice(seed);
    const setup = { segmentBytes: dice.pick([1024, 8000]), cacheBytes: dice.pick([0, 3000, 1e6]) };
    const machine = new Machine(seed, setup);
    machine.disk.latencyMs = () => dice.spread(0.01, 30);
    await machine.run(() => compare(() => machine.open(), seed, 400));
  }
});

test.each(DATABASES)('%s agrees with the memory engine, across restarts', async (engine) => {
  for (const cacheBytes of [0, 3000, 1e6]) {
    const directory = await localDirectory();
    await compare(() => openStorage(directory, { engine, cacheBytes }), cacheBytes, 300 * SEEDS);
  }
});
