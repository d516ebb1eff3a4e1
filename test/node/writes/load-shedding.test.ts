import { expect, test } from 'vitest';
import { Shedding } from '../../../src/node/writes/load-shedding.ts';
import { SHEDDING_LIMIT } from '../../../src/protocol/overload.ts';

/** A line that is offered and serves so many writes in each tick of 100 ms. */
function line() {
  const shedding = new Shedding(1000);
  let [waiting, nowMs] = [0, 0];
  return ({ offered, served, ticks = 1 }) => {
    let refused = 0;
    for (let tick = 0; tick < ticks; tick++) {
      for (let count = 0; count < offered; count++) {
        if (shedding.admits(waiting)) waiting++;
        else refused++;
      }
      waiting = Math.max(0, waiting - served);
      nowMs += 100;
      shedding.tick(nowMs, waiting);
    }
    return { refused, waiting };
  };
}

test('a long line that moves quickly is not cut short', () => {
  const run = line();
  expect(run({ offered: 20_000, served: 0 }).refused).toBe(0);
  expect(run({ offered: 3000, served: 3000, ticks: 100 })).toEqual({ refused: 0, waiting: 20_000 });
});

test('a few writes may wait for a stalled disk', () => {
  expect(line()({ offered: 10, served: 0, ticks: 100 })).toEqual({ refused: 0, waiting: 1000 });
});

test('a line that stands is kept short while the overload lasts, and no longer', () => {
  const run = line();
  run({ offered: 5000, served: 2000, ticks: 100 });
  const steady = run({ offered: 5000, served: 2000, ticks: 100 });
  expect(steady).toEqual({ refused: 100 * 3000, waiting: SHEDDING_LIMIT - 2000 });

  run({ offered: 1000, served: 2000, ticks: 15 });
  expect(run({ offered: 50_000, served: 0 }).refused).toBe(0);
});

test('a short lull in the overload does not let the line grow long again', () => {
  const run = line();
  run({ offered: 5000, served: 2000, ticks: 100 });
  run({ offered: 0, served: 2000, ticks: 3 });
  expect(run({ offered: 50_000, served: 0 }).waiting).toBe(SHEDDING_LIMIT);
});
