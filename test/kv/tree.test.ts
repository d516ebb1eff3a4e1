import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Tree } from '../../src/kv/state/tree.ts';

test('trees and their clones each behave as a map of their own', () => {
  const step = fc.tuple(
    fc.constantFrom('get', 'set', 'set', 'delete', 'clone'),
    fc.nat(),
    fc.constantFrom(...'abcd'),
  );
  fc.assert(
    fc.property(fc.array(step, { size: 'medium' }), (steps) => {
      const pairs = [[new Tree(), new Map()]];
      for (const [value, [action, pick, key]] of steps.entries()) {
        const [tree, map] = pairs[pick % pairs.length];
        if (action === 'get') expect(tree.get(key)).toBe(map.get(key));
        if (action === 'set') tree.set(map.set(key, { key, value }).get(key));
        if (action === 'delete') expect(tree.delete(key)).toBe(map.delete(key));
        if (action === 'clone') pairs.push([tree.clone(), new Map(map)]);
      }
      for (const [tree, map] of pairs)
        expect([...tree]).toEqual([...map.keys()].sort().map((key) => map.get(key)));
    }),
    { seed: 1, numRuns: 2000 },
  );
});
