// The keys on LMDB against a plain model, with blocks, segments and buffers so small that all of them turn over.
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { changeBytes } from '../../../src/kv/state/charges.ts';
import { Store } from '../../../src/kv/store.ts';
import { putRequest } from '../../../src/protocol/requests.ts';
import { scratchDirectory } from '../../support/scratch.ts';
import { ACTIONS, Pair } from '../keys-pair.ts';
import { databasesIn, nextTurn } from './databases.ts';

const oneOf = fc.constantFrom;
const anyGeometry = fc.record({
  segmentBytes: oneOf(2, 3, 7, 480),
  blockLength: oneOf(1, 3, 32),
  inlineBytes: oneOf(10, 1024),
  flushRows: oneOf(5, 50, 8192),
  sliceLength: oneOf(2, 512),
  sliceBytes: oneOf(100, 2 ** 22),
});

/** The file is left with later changes, the last of them in the middle of a revision. */
async function crash(pair, databases) {
  const { keys } = pair;
  const head = { revision: keys.revision, compactRevision: keys.compactRevision };
  const checkpoint = await keys.checkpoint();
  keys.checkpointStored();
  for (let left = pair.whole(0, 60); left > 0; left--) {
    if (pair.dice.chance(0.4)) keys.delete(0, pair.key());
    else
      keys.put(0, pair.key(), 'lost', pair.dice.pick(['0', '9']), pair.dice.pick([1.5, undefined]));
    if (pair.dice.chance(0.5) && keys.commit()) keys.trim(1);
  }
  await keys.checkpoint();
  await databases.close();
  pair.frozen = [];
  pair.keys = await databases.open(head, checkpoint);
}

test('keys on disk answer as a plain model does, and return to each checkpoint', async () => {
  const property = fc.asyncProperty(
    fc.nat(),
    anyGeometry,
    oneOf(1, 2, 4),
    async (seed, geometry, keyLength) => {
      const databases = databasesIn(await scratchDirectory(), geometry);
      let made = 0;
      const pair = new Pair(seed, () => databases.create(made++), keyLength);
      for (let step = 0; step < 100; step++) {
        if (pair.dice.chance(0.04)) await crash(pair, databases);
        else pair[pair.dice.chance(0.02) ? 'reload' : pair.dice.pick(ACTIONS)]();
        if (pair.dice.chance(0.3)) await (pair.keys.backlog ?? nextTurn());
      }
      pair.read();
      await databases.close();
      expect(pair.keys.revision).toBe(pair.model.revision);
    },
  );
  await fc.assert(property, { numRuns: Number(process.env.RUNS ?? 25), endOnFailure: true });
});

test('an older copy of a database is refused, though it holds as many changes', async () => {
  const directory = await scratchDirectory();
  const [databases, path] = [databasesIn(directory), join(directory, '0-0.mdb')];
  const keys = databases.create(0);
  keys.put(0, 'refused', '', '0');
  await keys.checkpoint();
  const older = await readFile(path);
  keys.rollBack();
  keys.put(0, 'kept', '', '0');
  keys.commit();
  const checkpoint = await keys.checkpoint();
  await databases.close();
  await writeFile(path, older, { flag: 'r+' });
  await expect(databases.open(keys, checkpoint)).rejects.toThrow('older than its checkpoint');
});

test('deleted keys leave no row behind, however long they were', async () => {
  const databases = databasesIn(await scratchDirectory(), { segmentBytes: 3, blockLength: 1 });
  const pair = new Pair(1, () => databases.create(0), 4);
  for (let step = 0; step < 60; step++) pair.write();
  pair.empty();
  await pair.keys.checkpoint();
  expect([...pair.keys.file.scan('\0', '\xff', false)].map(([key]) => key)).toEqual(['e']);
});

test('any past revision of a key that changes all the time is found', async () => {
  const keys = databasesIn(await scratchDirectory()).create(0);
  for (let count = 0; count < 5000; count++) {
    keys.put(0, 'hot', String(keys.revision + 1), '0');
    keys.commit();
  }
  await keys.checkpoint();
  const revisions = Array.from({ length: 50 }, (_, at) => 2 + 101 * at);
  expect(revisions.map((each) => Number(keys.at(each).find(0, 'hot').value))).toEqual(revisions);
});

test('the totals can be told without the database, since timers and the status of a stopped node ask for them', async () => {
  const databases = databasesIn(await scratchDirectory(), { blockLength: 1 });
  const keys = databases.create(0);
  for (let count = 0; count < 50; count++) {
    keys.put(0, 'key', '', '0');
    keys.commit();
  }
  keys.freeze(keys.revision);
  await keys.checkpoint();
  await databases.close();
  expect([keys.historyBytes, keys.hasGarbage]).toEqual([50 * changeBytes(3, 0), false]);
});

test('a store waits for its database between two entries, and never within one', async () => {
  const store = new Store();
  const apply = (index) =>
    store.apply({ request: putRequest('k', 'v', '0', 0) }, { index, timeMs: 0 });
  await apply(1);
  store.state.keys.backlog = nextTurn().then(() => delete store.state.keys.backlog);
  expect(apply(1)).toMatchObject({ revision: 3 });
  const waiting = apply(2);
  expect(store.totals.revision).toBe(3);
  expect(await waiting).toMatchObject({ revision: 4 });
});
