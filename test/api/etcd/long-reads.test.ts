import { expect, onTestFinished, test, vi } from 'vitest';
import { readLarge } from '../../../src/api/etcd/large-reads.ts';
import { StoreAdapter } from '../../../src/api/etcd/store-adapter.ts';
import { Caller } from '../../../src/client/calls/caller.ts';
import { systemClock } from '../../../src/platform/clock.ts';
import { ALL_KEYS } from '../../../src/protocol/requests.ts';
import { ReplyRoom, Reservation } from '../../../src/rpc/grpc/reply-room.ts';

test('a range may wait long for its turn among others, but only the usual time for a leader', async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const platform = { clock: systemClock, random: Math.random };
  const attempts = [];
  const store = {
    appliedIndex: 0,
    send: (request, _, reply) => void attempts.push({ request, reply }),
  };
  const service = {
    status: () => ({ id: 1, clusterId: '1', term: 1 }),
    view: () => ({ shards: 0 }),
    onViewChange() {},
    tokenFor() {},
  };
  const adapter = new StoreAdapter({
    platform,
    service,
    caller: new Caller(store, platform, 5000),
  });
  const call = { header() {}, reserve: () => new Reservation(new ReplyRoom()) };
  const list = () =>
    readLarge({ type: 'scan', range: ALL_KEYS }, call, adapter).catch((error) => error.message);

  const [queued, leaderless] = [list(), list()];
  attempts[0].request.sink.clear();
  await vi.advanceTimersByTimeAsync(5000);
  expect(await leaderless).toBe('etcdserver: request timed out');
  await vi.advanceTimersByTimeAsync(30_000);
  attempts[0].reply.resolve({ type: 'scan', revision: 1, count: 0, hasMore: false });
  expect(await queued).toBeInstanceOf(Uint8Array);
});
