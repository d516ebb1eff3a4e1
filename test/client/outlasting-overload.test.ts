// What has begun and has no caller to try again must outlast a node that refuses calls for a while.
import { expect, onTestFinished, test, vi } from 'vitest';
import { KeelsonError } from '../../src/base/errors.ts';
import { LocalChannel } from '../../src/client/calls/local-channel.ts';
import { story } from '../kv/story.ts';
import { take, told } from './ways.ts';

/** Refuses the next three calls of a type. Returns how many are still to be refused. */
function refuse(type) {
  const { send } = LocalChannel.prototype;
  let left = 3;
  const spy = vi.spyOn(LocalChannel.prototype, 'send').mockImplementation(function (...given) {
    const [request, , reply] = given;
    if (request.type !== type || left === 0) return send.apply(this, given);
    left--;
    reply.reject(new KeelsonError('RATE_LIMITED', 'Too many reads are waiting'));
    return undefined;
  });
  onTestFinished(() => spy.mockRestore());
  return () => left;
}

test('a watcher goes on from where it was', () =>
  story({}, async ({ embedded }) => {
    const kv = embedded(1);
    const watcher = await kv.watch('a');
    const left = refuse('changes');
    await kv.put('a', '1');
    expect((await take(watcher, 1)).map(told)).toEqual(['put a 1']);
    await kv.put('a', '2');
    expect((await take(watcher, 1)).map(told)).toEqual(['put a 2']);
    expect(left()).toBe(0);
  }));

test('so does one that is reading the present state', () =>
  story({}, async ({ embedded }) => {
    const kv = embedded(1);
    const keys = ['a/1', 'a/2', 'a/3', 'a/4', 'a/5', 'a/6'];
    for (const key of keys) await kv.put(key, 'x'.repeat(600_000));
    const watcher = await kv.watch({ prefix: 'a/' }, { initial: true, bufferEvents: 1 });
    const left = refuse('scan');
    expect((await take(watcher, keys.length)).map(({ key }) => key)).toEqual(keys);
    expect(left()).toBe(0);
  }));

test('a stream of memberships goes on', () =>
  story({}, async ({ embedded }) => {
    const kv = embedded(1);
    const views = kv.cluster.watchMembership();
    await views.next();
    const left = refuse('membership');
    const [next] = await Promise.all([views.next(), kv.cluster.demote(3)]);
    expect(next.value.voters).toEqual([1, 2]);
    expect(left()).toBe(0);
  }));

test('a lock stays held, and its holder still hears of a release by force', () =>
  story({}, async ({ embedded, sleep, until }) => {
    const kv = embedded(1);
    const left = refuse('awaitClaim');
    const lock = await kv.lock('job');
    await sleep(3000);
    expect([lock.signal.aborted, left()]).toEqual([false, 0]);
    await kv.delete('job');
    await until(() => lock.signal.aborted);
  }));
