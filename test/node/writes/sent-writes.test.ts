import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, test, vi } from 'vitest';
import { SentWrites } from '../../../src/node/writes/sent-writes.ts';
import { Site } from '../../support/site.ts';

const attempt = (client, sequence) => ({
  id: { client, sequence },
  command: new Uint8Array(10),
  reply: { resolve: vi.fn(), reject: vi.fn() },
});

function liveBytes() {
  setFlagsFromString('--expose-gc');
  runInNewContext('gc')();
  return process.memoryUsage().heapUsed;
}

test('writes that wait for their commit count toward maxWaitingBytes, until they apply', async () => {
  const [site, one] = await Site.found(3, { maxWaitingBytes: 10_000 });
  const put = (options) => one.kv.put('key', 'x'.repeat(6000), options);
  const held = site.tap('append', () => 'drop');
  const waiting = [put(), put()];
  await site.tick(10);
  await expect(site.run(put({ timeoutMs: 100 }))).rejects.toThrow('maxWaitingBytes');
  held.stop();
  await site.run(Promise.all(waiting));
  await site.run(put());
});

test('a follower forwards 8 MiB of writes at a time, and the rest as those apply', async () => {
  const [site, , two] = await Site.found(3);
  const forwards = site.tap('forward', () => ({ delayMs: 100 }));
  const puts = Array.from({ length: 36 }, () => two.kv.put('key', new Uint8Array(512 * 1024)));
  await site.tick(50);
  expect(forwards.flatMap(({ proposals }) => proposals)).toHaveLength(16);
  await site.run(Promise.all(puts));
});

test('a forwarded write that others overtake is taken at once, and only once', async () => {
  const [site, one, two] = await Site.found(3);
  const { lastIndex } = await one.status();
  const forwards = site.tap('forward', (_, { count }) => ({
    delayMs: count === 1 ? [150, 160] : 0,
  }));
  const puts = [];
  for (const key of ['overtaken', 'overtaking']) {
    puts.push(two.kv.put(key, '', { timeoutMs: 400 }));
    await site.tick(60);
  }
  const [overtaken, overtaking] = await site.run(Promise.all(puts));
  await site.tick(100);
  expect(overtaken.revision).toBeGreaterThan(overtaking.revision);
  expect([forwards.length, (await one.status()).lastIndex]).toEqual([2, lastIndex + 2]);
});

test('a second attempt at a write is answered, though the batch of the first is given up', () => {
  const sent = new SentWrites();
  const [first, other, second] = [attempt('a', 1), attempt('b', 1), attempt('a', 1)];
  sent.add(1, [first, other], 1000);
  sent.add(2, [second], 2000);
  sent.abandon(1000, 'Too late');
  sent.applied(second.id, 'done');
  for (const { reply } of [first, other]) expect(reply.reject).toHaveBeenCalledOnce();
  expect(second.reply.resolve).toHaveBeenCalledWith('done');
});

test('nothing is kept for a client whose writes have all been answered', () => {
  const sent = new SentWrites();
  const [pattern, before] = [{ ...attempt('', 1), reply: { resolve() {} } }, liveBytes()];
  for (let client = 1; client <= 50_000; client++) {
    const write = { ...pattern, id: { client: `client-${client}`, sequence: 1 } };
    sent.add(client, [write], 1000);
    sent.applied(write.id, 'done');
  }
  expect(liveBytes() - before).toBeLessThan(2_000_000);
  expect(sent).toMatchObject({ count: 0, bytes: 0, weight: 0 });
});
