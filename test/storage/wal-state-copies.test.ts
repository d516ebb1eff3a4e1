import { expect, test } from 'vitest';
import { DIRECTORY, Machine, onMachine } from './machine.ts';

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
  for (let seed = 1; seed <= 32; seed++) {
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

test('a copy that a killed process left unflushed is flushed before the other is overwritten', async () => {
  for (let seed = 1; seed <= 16; seed++) {
    const machine = new Machine(seed);
    await machine.run(async () => {
      const groups = Array.from({ length: 1000 }, (_, group) => group);
      const saveAll = ({ hardState }, term) =>
        Promise.all(groups.map((group) => hardState.save(group, { term, votedFor: term })));
      const killOnceWritten = (term) =>
        new Promise((resolve) => {
          const holds = (name) =>
            Buffer.from(machine.bytesOf(`${DIRECTORY}/${name}`)).includes(`[999,${term},`);
          machine.disk.onOperation = () => {
            if (!['state.0', 'state.1'].some(holds)) return;
            machine.disk.onOperation = () => {};
            resolve(machine.clock.kill());
          };
        });
      const first = await withoutDirectoryFlushes(machine);
      await saveAll(first, 2);
      await saveAll(first, 3);
      await Promise.race([killOnceWritten(4), saveAll(first, 4)]);
      const second = await machine.open({ lock });
      await Promise.race([killOnceWritten(5), saveAll(second, 5)]);
      machine.disk.losePower(0.5);
      expect((await machine.open({ lock })).hardState.load(999).term).toBeGreaterThanOrEqual(3);
    });
  }
});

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
