import { expect, test } from 'vitest';
import { connect } from '../../src/index.ts';
import { boundWaitingReads } from '../../src/server/network/waiting-reads.ts';
import { startEngine, untilTestEnds } from '../support/scratch.ts';

const KEY = 'k'.repeat(4000);

test('a large read holds its room until it is answered, refused or cancelled, and frees it once', () => {
  const replies = [];
  const handle = (_request, _id, reply) => replies.push(reply) && (() => {});
  const service = boundWaitingReads({ handle }, 10_000);
  let cancel;
  const isTaken = (request = { type: 'get', keys: [KEY] }) => {
    const before = replies.length;
    cancel = service.handle(request, undefined, { resolve() {}, reject() {} }) ?? cancel;
    return replies.length > before;
  };
  expect([isTaken(), isTaken(), isTaken(), isTaken()]).toEqual([true, true, true, false]);
  cancel();
  replies[2].resolve();
  expect([isTaken(), isTaken()]).toEqual([true, false]);
  replies[0].resolve();
  replies[1].reject();
  expect([isTaken(), isTaken(), isTaken()]).toEqual([true, true, false]);
  expect(isTaken({ type: 'get', keys: ['small'] })).toBe(true);
  expect(isTaken({ type: 'put', key: KEY, value: '' })).toBe(true);
});

test("a remote client's watch counts against maxWaitingReadBytes until it is closed", async () => {
  const options = { storage: 'memory', listenClient: '127.0.0.1:0', maxWaitingReadBytes: 5000 };
  const kv = untilTestEnds(await connect([(await startEngine(options)).clientAddress]));
  const read = () => kv.get(KEY).catch(({ code }) => code);
  const watcher = await kv.watch({ prefix: KEY });
  await expect.poll(read).toBe('RATE_LIMITED');
  await watcher.close();
  await expect.poll(read).toBeUndefined();
});
