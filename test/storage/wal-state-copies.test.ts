import { expect, test } from 'vitest';
import { entries } from '../../src/testing/suites/storage-fixtures.ts';
import { DIRECTORY, Machine, onMachine, SEEDS } from './machine.ts';

const lock = { canFlushDirectory: false };

/** The files exist for good, and from here on no rename is sure to last. */
async function withoutDirectoryFlushes(machine) {
  const storage = await machine.open({ lock });
  await storage.hardState.save(0, { term: 1, votedFor: undefined });
  machine.disk.canFlushDirectory = false;
  return storage;
}

test(
  'a vote outlasts a power failure that undoes every rename',
  onMachine(async (machine) => {
    const storage = await withoutDirectoryFlushes(machine);
    await storage.hardState.save(0, { term: 2, votedFor: undefined });
    await storage.hardState.save(0, { term: 2, votedFor: 3 });
    machine.disk.losePower(0);
    expect((await machine.open({ lock })).hardState.load(0)).toEqual({ term: 2, votedFor: 3 });
  }),
);

test('a power failure at any step of a save leaves the last vote or the new one', async () => {
  for (let seed = 1; seed <= 16 * SEEDS; seed++) {
    const machine = new Machine(seed);
    await machine.run(async () => {
      const storage = await withoutDirectoryFlushes(machine);
      // Enough groups for a copy to span several pages, which can be torn apart.
      const groups = Array.from({ length: 1000 }, (_, group) => group);
      const saveAll = (term) =>
        Promise.all(groups.map((group) => storage.hardState.save(group, { term, votedFor: term })));
      await saveAll(2);
      await saveAll(3);
      await new Promise((resolve) => {
        let steps = 1 + (seed % 8);
        machine.disk.onOperation = () => --steps === 0 && resolve(machine.disk.losePower(0.5));
        void saveAll(4);
      });
      const { term, votedFor } = (await machine.open({ lock })).hardState.load(999);
      expect([3, 4]).toContain(term);
      expect(votedFor).toBe(term);
    });
  }
});

test(
  'the newest copy, which a killed process may have left unflushed, is flushed before the other is overwritten',
  onMachine(async (machine) => {
    await withoutDirectoryFlushes(machine);
    machine.clock.kill();
    const steps = [];
    machine.disk.onOperation = (operation, path) => {
      if (operation !== 'read' && /state\.\d$/.test(path)) steps.push(`${operation} ${path}`);
    };
    await (await machine.open({ lock })).hardState.save(0, { term: 2, votedFor: 1 });
    expect(steps.slice(0, 2)).toEqual([`flush ${DIRECTORY}/state.0`, `write ${DIRECTORY}/state.1`]);
  }),
);

test(
  'a vote that a start has shown outlasts a power failure, though its writer was killed before the flush',
  onMachine(async (machine) => {
    const storage = await withoutDirectoryFlushes(machine);
    storage.log(0).append(entries(1, 1));
    await storage.log(0).flush();
    machine.disk.hangFlushes();
    void storage.hardState.save(0, { term: 1, votedFor: 3 });
    await machine.pass(50);
    machine.clock.kill();
    machine.disk.releaseFlushes();
    // The node would now grant this vote again with no further write.
    const vote = (await machine.open({ lock })).hardState.load(0);
    expect(vote).toEqual({ term: 1, votedFor: 3 });
    machine.disk.losePower(0);
    expect((await machine.open({ lock })).hardState.load(0)).toEqual(vote);
  }),
);

test(
  'a later vote, saved by a release that knows no copies, wins over them',
  onMachine(async (machine) => {
    await (await machine.open({ lock })).hardState.save(0, { term: 2, votedFor: 1 });
    const paths = ['state.0', 'state.1'].map((name) => `${DIRECTORY}/${name}`);
    for (const path of paths) await machine.files.rename(path, `${path}.hidden`);
    await (await machine.open()).hardState.save(0, { term: 3, votedFor: 2 });
    for (const path of paths) await machine.files.rename(`${path}.hidden`, path);
    expect((await machine.open({ lock })).hardState.load(0)).toEqual({ term: 3, votedFor: 2 });
  }),
);
