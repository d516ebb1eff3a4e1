import { expect, test } from 'vitest';
import { Site } from '../support/site.ts';

const KEY = 'k'.repeat(4000);
const outcomeOf = (call) => call.then(() => 'served').catch(({ code }) => code);

test.each([{}, { shards: 2 }])('reads that wait are bounded in bytes, with %j', async (options) => {
  const [site, one] = await Site.found(3, { ...options, maxWaitingBytes: 10_000 });
  const read = (...keys) => site.run(Promise.all(keys.map((key) => outcomeOf(one.kv.get(key)))));
  for (let round = 1; round <= 2; round++) {
    expect(await read(KEY, KEY, KEY, KEY, 'small')).toEqual([
      ...['served', 'served', 'served', 'RATE_LIMITED'],
      'served',
    ]);
  }
});

test('watches count too, until they are closed', async () => {
  const [site, one] = await Site.found(1, { maxWaitingBytes: 5000 });
  const watcher = await site.run(one.kv.watch({ prefix: KEY }));
  await site.tick(100);
  expect(await site.run(outcomeOf(one.kv.get(KEY)))).toBe('RATE_LIMITED');
  await site.run(watcher.close());
  expect(await site.run(outcomeOf(one.kv.get(KEY)))).toBe('served');
});
