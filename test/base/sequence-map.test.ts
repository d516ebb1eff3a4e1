import assert from 'node:assert/strict';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SequenceMap } from '../../src/base/sequence-map.ts';

test('it agrees with a plain map, in whatever order numbers come and go', () => {
  // With `assert`, since `expect` would take most of the time.
  const agrees = fc.property(fc.array(fc.nat(40), { maxLength: 400, size: 'max' }), (numbers) => {
    const [ours, plain] = [new SequenceMap(), new Map()];
    for (const [value, number] of numbers.entries()) {
      assert.equal(ours.get(number), plain.get(number));
      if (plain.has(number)) assert.equal(ours.take(number), plain.get(number));
      else ours.add(number, value);
      if (!plain.delete(number)) plain.set(number, value);
      const sorted = [...plain].sort(([a], [b]) => a - b);
      assert.equal([...ours].join(), sorted.join());
      assert.deepEqual([ours.size, ours.lowest], [plain.size, sorted[0]?.[0]]);
    }
  });
  expect(() => fc.assert(agrees, { seed: 1, numRuns: 40 })).not.toThrow();
});
