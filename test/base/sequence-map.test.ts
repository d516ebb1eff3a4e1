import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SequenceMap } from '../../src/base/sequence-map.ts';

test('it agrees with a plain map, in whatever order numbers come and go', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(40), { maxLength: 400, size: 'max' }), (numbers) => {
      const [ours, plain] = [new SequenceMap(), new Map()];
      for (const [value, number] of numbers.entries()) {
        expect(ours.get(number)).toBe(plain.get(number));
        if (plain.has(number)) expect(ours.take(number)).toBe(plain.get(number));
        else ours.add(number, value);
        if (!plain.delete(number)) plain.set(number, value);
        const sorted = [...plain].sort(([a], [b]) => a - b);
        expect([[...ours], ours.size, ours.lowest]).toEqual([sorted, plain.size, sorted[0]?.[0]]);
      }
    }),
    { seed: 1, numRuns: 40 },
  );
});
