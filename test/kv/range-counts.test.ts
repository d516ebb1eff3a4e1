import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { finishNow } from '../../src/base/work.ts';
import { PackedKeys } from '../../src/kv/packed/packed-keys.ts';
import { RangeCounts } from '../../src/kv/serving/range-counts.ts';
import { countIn } from '../../src/kv/state/walks.ts';

const keyOf = (number) => String(100_000 + number);

/** Revision 2 has them all. Each of the next two deletes a third, and the last adds as many. */
function changedKeys(count) {
  const keys = new PackedKeys();
  for (let at = 0; at < count; at++) keys.put(0, keyOf(at), '', '0');
  keys.commit();
  for (const first of [0, 1]) {
    for (let at = first; at < count; at += 3) keys.delete(0, keyOf(at));
    if (first === 1) for (let at = 0; at < count; at += 3) keys.put(0, `${keyOf(at)}+`, '', '0');
    keys.commit();
  }
  return keys;
}

test('a count is what a walk finds, whatever was counted before', () => {
  const keys = changedKeys(1500);
  const bound = fc.constantFrom(0, 1, 40, 700, 701, 1400, 1600).map(keyOf);
  const asked = fc.tuple(
    fc.integer({ min: 2, max: 4 }),
    fc.nat(1),
    bound,
    fc.option(bound, { nil: undefined }),
  );
  fc.assert(
    fc.property(fc.array(asked, { minLength: 20, maxLength: 40 }), (list) => {
      const counts = new RangeCounts();
      for (const [revision, space, start, end] of list) {
        const counted = (count) => finishNow(count(keys.at(revision), space, { start, end }));
        expect(counted(counts.count)).toBe(counted(countIn));
      }
    }),
    { numRuns: 30 },
  );
});

test.each(['forward', 'back'])('paging %s through the past walks each key about once', (way) => {
  const [keys, counts] = [changedKeys(20_000), new RangeCounts()];
  const view = keys.at(2);
  const walk = vi.spyOn(view, 'walk');
  for (let done = 0; done < 20_000; done += 100) {
    const range =
      way === 'back' ? { start: '', end: keyOf(20_000 - done) } : { start: keyOf(done) };
    expect(finishNow(counts.count(view, 0, range))).toBe(20_000 - done);
  }
  // The slices of one whole walk, and one for each of the 200 pages. Counting each afresh takes 5,000.
  expect(walk.mock.calls.length).toBeLessThan(300);
});
