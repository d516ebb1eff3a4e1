import { expect, test } from 'vitest';
import { Gathering } from '../../src/node/gathering.ts';
import { story } from '../kv/story.ts';

/** Puts that begin in turns of their own, faster than they end. Gives the entries that they took. */
async function entriesFor(count, { embedded, followers, sleep, statusOf }) {
  const [id] = followers();
  await sleep(2000);
  const [kv, before] = [embedded(id), await statusOf(id)];
  await Promise.all(
    Array.from({ length: count }, (_, at) => sleep(at * 0.05).then(() => kv.put('key', ''))),
  );
  return (await statusOf(id)).appliedIndex - before.appliedIndex;
}

test('a few writes each go at once, and many that come one by one gather into batches', () =>
  story({}, async (cast) => {
    expect(await entriesFor(4, cast)).toBe(4);
    expect(await entriesFor(100, cast)).toBeLessThan(20);
  }));

test('nothing is held back past a tick, or once it is large', () => {
  const gathering = new Gathering();
  expect(gathering.holdsBack(100, 1)).toBe(true);
  expect([gathering.holdsBack(100, 64), gathering.holdsBack(100, 1, 65_536)]).toEqual([
    false,
    false,
  ]);
  gathering.tick();
  expect([gathering.holdsBack(100, 1), gathering.holdsBack(100, 1)]).toEqual([false, true]);
});
