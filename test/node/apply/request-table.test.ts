import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FORGOTTEN, RESULT_LOST, RequestTable } from '../../../src/node/apply/request-table.ts';

const MIB = 1024 * 1024;

/** Each write's result is the index at which it applied. */
function logWith(resultBytes = 0) {
  const table = new RequestTable(() => resultBytes);
  const log = {
    table,
    index: 0,
    applied: [],
    add(client, sequence, { oldestPending = 1, sinceIndex = 0 } = {}) {
      const slot = table.enter({ client, sequence, oldestPending, sinceIndex }, ++log.index);
      if (slot.isDue) {
        slot.isDue = false;
        log.applied.push(`${client}${sequence}`);
        table.fill(slot, log.index);
      }
      const { outcome } = slot;
      table.trim();
      return outcome;
    },
  };
  return log;
}

test('a write that is in the log twice applies once, and both get the first result', () => {
  const log = logWith();
  expect([log.add('a', 2), log.add('a', 1), log.add('b', 1), log.add('a', 2)]).toEqual([
    1, 2, 3, 1,
  ]);
  expect(log.applied).toEqual(['a2', 'a1', 'b1']);
});

test('results that a client no longer waits for are dropped, and late copies do not apply', () => {
  const log = logWith();
  log.add('a', 1);
  const bytes = log.table.bytes;
  for (let sequence = 2; sequence < 1000; sequence++) {
    log.add('a', sequence, { oldestPending: sequence });
  }
  expect(log.table.bytes).toBe(bytes);
  expect(log.add('a', 5)).toBe(FORGOTTEN);
});

test('the table stays bounded under many clients, and refuses a retry that it has forgotten', () => {
  const log = logWith();
  log.add('early', 1);
  for (let client = 0; client < 100_000; client++)
    log.add(`c${client}-`, 1, { sinceIndex: log.index });
  expect(log.table.bytes).toBeLessThanOrEqual(16 * MIB);
  expect(log.applied).toHaveLength(100_001);

  expect(log.add('early', 1)).toBe(FORGOTTEN);
  expect(log.add('early', 2, { sinceIndex: log.index })).toBe(log.index);
  expect(log.add('early', 1)).toBe(FORGOTTEN);
});

test('large results are dropped when they outgrow their budget, and their writes stay applied', () => {
  const log = logWith(40 * MIB);
  log.add('a', 1);
  log.add('b', 1);
  expect([log.add('a', 1), log.add('b', 1)]).toEqual([RESULT_LOST, 2]);
  expect(log.applied).toEqual(['a1', 'b1']);
});

test('whatever is forgotten and whatever is repeated, no write applies twice', () => {
  const step = fc.oneof(fc.constantFrom(...'abcdef'), fc.nat());
  fc.assert(
    fc.property(fc.array(step, { maxLength: 200, size: 'max' }), (steps) => {
      const log = logWith(30 * MIB);
      const sent = [];
      for (const each of steps) {
        if (typeof each === 'string') {
          const write = [each, sent.length + 1, { sinceIndex: log.index }];
          sent.push(write);
          expect(log.add(...write)).toBe(log.index);
        } else if (sent.length > 0) {
          log.add(...sent[each % sent.length]);
        }
      }
      expect(log.applied).toHaveLength(sent.length);
    }),
  );
});
