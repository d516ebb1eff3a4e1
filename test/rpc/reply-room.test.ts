import { expect, test, vi } from 'vitest';
import { ReplyRoom, Reservation } from '../../src/rpc/grpc/reply-room.ts';

const MIB = 1024 * 1024;

test('replies that find no room are made again one at a time, in their order', async () => {
  const room = new ReplyRoom(10 * MIB);
  const [sending, first, second, small] = [1, 2, 3, 4].map(() => new Reservation(room));
  const begun = vi.fn();
  expect([sending.grow(6 * MIB), first.grow(3 * MIB), first.grow(3 * MIB)]).toEqual([
    true,
    true,
    false,
  ]);
  void first.nextTurn().then(() => begun('first'));
  // There is room for this one, but it would keep the first waiting.
  expect(second.grow(MIB)).toBe(false);
  void second.nextTurn().then(() => begun('second'));
  expect(small.grow(100_000)).toBe(true);
  await Promise.resolve();
  expect(begun).not.toHaveBeenCalled();

  sending.close();
  await expect.poll(() => begun.mock.calls).toEqual([['first']]);
  expect(first.grow(7 * MIB)).toBe(true);
  first.made();
  await expect.poll(() => begun.mock.calls).toEqual([['first'], ['second']]);
  for (const each of [first, second, small]) each.close();
  expect(room.usedBytes).toBe(0);
});

test('a reply that can never fit is refused, and one whose caller has gone leaves the queue', async () => {
  const room = new ReplyRoom(10 * MIB);
  const [sending, huge, gone, next] = [1, 2, 3, 4].map(() => new Reservation(room));
  sending.grow(6 * MIB);
  huge.grow(11 * MIB);
  await expect(huge.nextTurn()).rejects.toThrow('read the range in pages');
  gone.grow(6 * MIB);
  const turn = gone.nextTurn();
  gone.close();
  await expect(turn).rejects.toThrow('The caller has gone');
  expect([gone.grow(1), next.grow(MIB)]).toEqual([false, true]);
});
