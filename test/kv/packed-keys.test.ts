// The packed keys against a plain model, with pages, leaves and slices so small that all of them turn over.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { geometryOf } from '../../src/kv/packed/geometry.ts';
import { PackedKeys } from '../../src/kv/packed/packed-keys.ts';
import { ACTIONS, Pair, reclaimAll } from './keys-pair.ts';

test('the packed keys answer as a plain model does, and give all their memory back', () => {
  const shape = [fc.nat(), fc.constantFrom(1, 64, 256, 1024), fc.constantFrom(1, 2, 4)];
  const property = fc.property(...shape, (seed, shrinkage, keyLength) => {
    const pair = new Pair(seed, () => new PackedKeys(seed, geometryOf(shrinkage)), keyLength);
    for (let step = 0; step < 120; step++)
      pair[pair.dice.chance(0.02) ? 'reload' : pair.dice.pick(ACTIONS)]();
    pair.read();
    pair.empty();
    const { keys } = pair;
    expect([keys.allocatedBytes, keys.working.spaceFrom(0)]).toEqual([0, undefined]);
  });
  fc.assert(property, { numRuns: 100, endOnFailure: true });
});

function filled(count) {
  const keys = new PackedKeys();
  for (let number = 0; number < count; number++) keys.put(0, `${number}`, 'x'.repeat(256), '0');
  keys.commit();
  keys.trim(1);
  reclaimAll(keys);
  return keys;
}

test('space comes back when the deleted keys lie scattered among those that stay', () => {
  const keys = filled(20_000);
  const full = keys.allocatedBytes;
  for (let number = 0; number < 20_000; number++) if (number % 10 > 0) keys.delete(0, `${number}`);
  keys.commit();
  keys.trim(1);
  reclaimAll(keys);
  expect(keys.allocatedBytes).toBeLessThan(full / 4);
  for (let number = 0; number < 20_000; number++)
    expect(keys.working.find(0, `${number}`)?.valueLength).toBe(number % 10 ? undefined : 256);
});

test('what a frozen view keeps does not grow with later writes', () => {
  const keys = filled(1000);
  const before = keys.allocatedBytes;
  const { view } = keys.freeze(keys.revision);
  for (let round = 0; round < 50_000; round++) {
    keys.put(0, `${round % 1000}`, 'y'.repeat(256), '0');
    keys.put(0, `passing ${round}`, '', '0');
    keys.delete(0, `passing ${round - 1}`);
    keys.commit();
    keys.trim(10_000);
  }
  expect(keys.allocatedBytes).toBeLessThan(2.5 * before);
  expect(view.find(0, '7').value).toBe('x'.repeat(256));
});

test('pages that a delete has emptied are freed at once, and the keys beside them stay', () => {
  const keys = filled(20_000);
  const before = process.memoryUsage().arrayBuffers;
  for (let number = 100; number < 20_000; number++) keys.delete(0, `${number}`);
  keys.commit();
  keys.trim(1);
  reclaimAll(keys);
  expect(before - process.memoryUsage().arrayBuffers).toBeGreaterThan(2_000_000);
  expect(keys.working.find(0, '99').value).toBe('x'.repeat(256));
});

test.each([2 ** 32 - 2, 2 ** 32 - 1, 2 ** 53 - 9])('a key is whole past revision %d', (start) => {
  const keys = new PackedKeys();
  const loaded = { key: 'a', value: 'old', lease: '0', expiresAtMs: undefined };
  const counts = { revision: start, createRevision: 5, version: start };
  keys.load(start, start).addKey(0, { ...loaded, ...counts });
  keys.put(0, 'a', 'new', '-77', 1234.5);
  keys.commit();
  expect(keys.working.find(0, 'a').copy()).toEqual({
    ...{ key: 'a', value: 'new', lease: '-77', expiresAtMs: 1234.5 },
    ...{ revision: start + 1, createRevision: 5, version: start + 1 },
  });
  expect(keys.at(start).find(0, 'a').copy()).toEqual({ ...loaded, ...counts });
});
