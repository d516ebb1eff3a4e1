import fc from 'fast-check';
import { expect, test } from 'vitest';
import { hasQuorum, quorumValue } from '../../src/raft/quorum.ts';
import { TermRuns } from '../../src/raft/term-runs.ts';

const IDS = [1, 2, 3, 4, 5, 6, 7];
const memberships = fc.record({
  voters: fc.subarray(IDS, { minLength: 1 }),
  outgoingVoters: fc.subarray(IDS),
});
const isMajority = (voters, agrees) =>
  voters.length === 0 || voters.filter(agrees).length > voters.length / 2;

test('the quorum’s value is the highest that a majority of each side has reached', () => {
  const values = fc.array(fc.nat(6), { minLength: 8, maxLength: 8 });
  fc.assert(
    fc.property(memberships, values, (membership, reached) => {
      const plain = [6, 5, 4, 3, 2, 1, 0].find((value) =>
        Object.values(membership).every((side) => isMajority(side, (id) => reached[id] >= value)),
      );
      expect(quorumValue(membership, (id) => reached[id])).toBe(plain);
      expect(hasQuorum(membership, (id) => reached[id] >= 3)).toBe(plain >= 3);
    }),
  );
});

test('a membership with no voters has no quorum', () => {
  expect(hasQuorum({ members: [], voters: [], outgoingVoters: [] }, () => true)).toBe(false);
});

test('runs of terms answer as a plain array of terms does', () => {
  const step = fc.oneof(
    fc.record({ rise: fc.nat(2), length: fc.integer({ min: 1, max: 5 }) }),
    fc.record({ drop: fc.integer({ min: 1, max: 6 }) }),
  );
  fc.assert(
    fc.property(fc.array(step), fc.nat(30), fc.nat(12), (steps, index, term) => {
      const plain = [0];
      const grown = new TermRuns({ index: 0, term: 0 });
      for (const { rise, length, drop } of steps) {
        if (drop) {
          plain.length = Math.max(1, plain.length - drop);
          grown.truncate(plain.length);
        } else {
          plain.push(...Array(length).fill(plain.at(-1) + rise));
          grown.extendTo({ index: plain.length - 1, term: plain.at(-1) });
        }
      }
      const match = plain.findLastIndex((each, at) => at <= index && each <= term);
      for (const runs of [grown, TermRuns.of(0, plain.length - 1, (at) => plain[at])]) {
        expect(runs.last).toEqual({ index: plain.length - 1, term: plain.at(-1) });
        expect(runs.termAt(index)).toBe(plain[index]);
        expect(runs.lastAtMost({ index, term })).toEqual({ index: match, term: plain[match] });
      }
    }),
  );
});
