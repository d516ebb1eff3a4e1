import { expect, test } from 'vitest';
import { EventStream } from '../../src/base/event-stream.ts';
import { heldBytes } from '../../src/base/held-bytes.ts';
import { Topic } from '../../src/base/topic.ts';

test('a reader falls behind by the bytes that it has left unread, not by those it has read', async () => {
  const topic = new Topic();
  const stream = new EventStream(topic, { bufferBytes: 2000 });
  const publish = (number) =>
    topic.publish({ number, parts: ['x'.repeat(500), Buffer.alloc(500)] });
  const next = async () => (await stream.next()).value.number;
  for (const number of [1, 2]) publish(number);
  expect([await next(), await next()]).toEqual([1, 2]);
  for (const number of [3, 4, 5]) publish(number);
  expect([await next(), await next()]).toEqual([3, 4]);
  await expect(next()).rejects.toMatchObject({
    code: 'FELL_BEHIND',
    message: expect.stringContaining('bufferBytes'),
  });
  expect(() => new EventStream(topic, { bufferBytes: 0 })).toThrow('bufferBytes');
});

test('an event may contain itself, or a getter that throws', () => {
  const event = {
    get broken() {
      throw new Error('called');
    },
    text: 'abc',
  };
  expect(heldBytes(event)).toBe(3);
  expect(heldBytes(Object.assign(event, { self: event }))).toBeLessThan(1000);
});
