import fc from 'fast-check';
import { expect, test } from 'vitest';
import { KeelsonError } from '../../src/base/errors.ts';
import { checkLinearizability } from '../../src/testing/checker/check.ts';
import { History } from '../../src/testing/checker/history.ts';
import { keyValueModel } from '../../src/testing/checker/key-value-model.ts';

const put = (value, start, end, key = 'k') => ({ input: { type: 'put', key, value }, start, end });
const get = (output, start, end, key = 'k') => ({
  input: { type: 'get', key },
  output,
  start,
  end,
});
const check = (...history) => checkLinearizability(keyValueModel, history);

test('a read during a write may see either value', () => {
  expect(check(put('a', 1, 4), get(undefined, 2, 3)).verdict).toBe('linearizable');
  expect(check(put('a', 1, 4), get('a', 2, 3)).verdict).toBe('linearizable');
});

test('a stale read is a violation, and is named with its key', () => {
  const result = check(put('x', 1, 2, 'other'), put('a', 1, 2), put('b', 3, 4), get('a', 5, 6));
  expect(result).toMatchObject({ verdict: 'violation', key: 'k' });
  expect(result.explanation).toContain("The state is then 'b'");
  expect(result.explanation).toMatch(/\[5, 6\] .*'get'.* -> 'a'$/);
});

test('a write of unknown outcome happens late, or never, but not twice or early', () => {
  const unknown = put('a', 3, undefined);
  expect(check(unknown, get(undefined, 4, 5)).verdict).toBe('linearizable');
  expect(check(unknown, put('b', 4, 5), get('a', 6, 7)).verdict).toBe('linearizable');
  expect(check(unknown, get('a', 4, 5), put('b', 6, 7), get('a', 8, 9)).verdict).toBe('violation');
  expect(check(unknown, get('a', 1, 2)).verdict).toBe('violation');
});

test('a search that runs out of steps says so', () => {
  const writes = Array.from({ length: 12 }, (_, at) => put(String(at), 1, 2));
  const result = checkLinearizability(keyValueModel, [...writes, get('x', 3, 4)], { maxSteps: 99 });
  expect(result.verdict).toBe('undecided');
});

test('a model of a queue needs only a first state and a step', () => {
  const queue = {
    initial: [],
    step: (items, input) =>
      input === 'take' ? { state: items.slice(1), output: items[0] } : { state: [...items, input] },
  };
  const taking = (output) => [
    { input: 'a', start: 1, end: 2 },
    { input: 'b', start: 3, end: 4 },
    { input: 'take', output, start: 5, end: 6 },
  ];
  expect(checkLinearizability(queue, taking('a')).verdict).toBe('linearizable');
  expect(checkLinearizability(queue, taking('b')).verdict).toBe('violation');
});

test('a call that ends before it starts, or a state that JSON cannot tell apart, is refused', () => {
  expect(() => check(put('a', 2, 1))).toThrow('an end that is no earlier');
  const model = { initial: new Set(), step: (state) => ({ state }) };
  expect(() => checkLinearizability(model, [put('a', 1, 2)])).toThrow('needs a fingerprint');
});

test('a history keeps unknown outcomes open and leaves refusals out', async () => {
  const history = new History();
  const failing = (code) => () => Promise.reject(new KeelsonError(code, code));
  await history.record('done', async () => 1);
  await history.record('refused', failing('RATE_LIMITED')).catch(() => {});
  await history.record('unknown', failing('OUTCOME_UNKNOWN')).catch(() => {});
  expect([...history]).toEqual([
    { input: 'done', output: 1, start: 1, end: 2 },
    { input: 'unknown', start: 4 },
  ]);
});

function fitsSomeOrder(calls, state) {
  if (calls.every(({ end }) => end === undefined)) return true;
  return calls.some((call) => {
    if (calls.some((other) => other.end < call.start)) return false;
    const next = keyValueModel.step(state, call.input);
    const rest = calls.filter((other) => other !== call);
    return (
      (call.end === undefined || next.output === call.output) && fitsSomeOrder(rest, next.state)
    );
  });
}

test('the search agrees with trying every order', () => {
  const value = fc.constantFrom('a', 'b');
  const maybe = fc.constantFrom('a', 'b', undefined);
  const call = (fields, output) =>
    fc.record({
      input: fc.record({ key: fc.constant('k'), ...fields }),
      output,
      start: fc.nat(10),
      length: fc.option(fc.nat(5), { freq: 3 }),
    });
  const type = (name) => ({ type: fc.constant(name) });
  const calls = fc.oneof(
    call(type('get'), maybe),
    call({ ...type('put'), value }, fc.constant(undefined)),
    call(type('delete'), fc.boolean()),
    call({ ...type('compareAndSwap'), value, expected: maybe }, fc.boolean()),
  );
  const verdicts = new Set();
  fc.assert(
    fc.property(fc.array(calls, { maxLength: 7 }), (drawn) => {
      const history = drawn.map(({ length, ...each }) => ({
        ...each,
        end: length === null ? undefined : each.start + length,
      }));
      const { verdict } = check(...history);
      verdicts.add(verdict);
      return (verdict === 'linearizable') === fitsSomeOrder(history, undefined);
    }),
    { seed: 1, numRuns: 5000 },
  );
  expect([...verdicts].sort()).toEqual(['linearizable', 'violation']);
});
