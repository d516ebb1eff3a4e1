import { expect, test } from 'vitest';
import { Throttle } from '../../src/client/remote/throttle.ts';

/** A node that refuses nothing, and serves `capacity` writes in each tick. */
function slowNode(capacity) {
  const throttle = new Throttle();
  let underWay = 0;
  return (offered, ticks = 1) => {
    let refused = 0;
    for (let tick = 0; tick < ticks; tick++) {
      for (let count = 0; count < offered; count++) throttle.admits() ? underWay++ : refused++;
      for (let count = 0; count < capacity && underWay > 0; count++, underWay--)
        throttle.ended(false);
      throttle.tick();
    }
    return { refused, underWay };
  };
}

test('a burst may take many ticks, while no more follows it than is served', () => {
  const run = slowNode(5000);
  expect(run(60_000).refused).toBe(0);
  expect(run(1000, 20)).toEqual({ refused: 0, underWay: 0 });
});

test('a few writes may wait for a node that has stalled', () => {
  expect(slowNode(0)(100, 40)).toEqual({ refused: 0, underWay: 4000 });
});

test('a line that stands and is fed is cut short, and only while the overload lasts', () => {
  const run = slowNode(2000);
  run(6000, 20);
  for (let tick = 0; tick < 100; tick++) expect(run(6000).underWay).toBeLessThan(15_000);
  run(0, 10);
  expect(run(60_000).refused).toBe(0);
});

test('a client among many, of which a node serves little, keeps little under way', () => {
  const throttle = new Throttle();
  for (let count = 0; count < 300; count++) throttle.admits();
  for (let count = 0; count < 300; count++) throttle.ended(count >= 60);
  throttle.tick();
  expect(Array.from({ length: 300 }).filter(() => throttle.admits())).toHaveLength(30);
});
