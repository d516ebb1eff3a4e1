import { expect, test } from 'vitest';
import { SortedDeadlines } from '../../src/kv/state/deadline-index.ts';
import { keysOf, take, told } from '../client/ways.ts';
import { startEngine } from '../support/scratch.ts';
import { KEY_PLACES, SHORT_LOG, story } from './story.ts';

/** An index that finds nothing, so that no delete comes but those that a call brings about. */
const blindIndex = () => ({ set() {}, delete() {}, due: () => [], size: 0 });

test.each(KEY_PLACES)(
  'no election, snapshot or restart moves the deadline of a key, with keys %s',
  (_, place) =>
    story(
      { ...SHORT_LOG, ...place },
      async ({ cluster, remote, depose, restart, sleep, followers, bySnapshot }) => {
        const kv = remote();
        const watcher = await kv.watch('k');
        const startMs = cluster.nowMs;
        await bySnapshot(followers()[0], () => kv.put('k', '1', { ttlMs: 20_000 }).then(() => kv));
        await depose();
        await restart(1, 2, 3);
        await sleep(startMs + 19_900 - cluster.nowMs);
        expect(await kv.get('k')).toBeDefined();
        expect((await take(watcher, 2)).map(told)).toEqual(['put k 1', 'delete k']);
        expect(cluster.nowMs - startMs).toBeGreaterThanOrEqual(19_999);
        expect(cluster.nowMs - startMs).toBeLessThan(20_100);
      },
    ),
);

test.each(KEY_PLACES)(
  'a put without a TTL clears the deadline, and one with a TTL moves it, with keys %s',
  (_, place) =>
    story(place, async ({ remote, sleep }) => {
      const kv = remote();
      for (const key of ['t/cleared', 't/moved', 't/left']) await kv.put(key, '', { ttlMs: 1000 });
      await kv.put('t/cleared', '');
      await kv.put('t/moved', '', { ttlMs: 5000 });
      await sleep(2000);
      expect(await keysOf(kv.scan({ prefix: 't/' }))).toEqual(['t/cleared', 't/moved']);
    }),
);

test.each([
  ['a get', async (kv) => (await kv.get('k')) === undefined],
  ['a lease read', async (kv) => (await kv.get('k', { consistency: 'lease' })) === undefined],
  ['a scan', async (kv) => (await kv.count({ prefix: 'k' })) === 0],
  ['a comparison', async (kv) => (await kv.txn({ if: [{ key: 'k', exists: false }] })).succeeded],
  ['a swap', async (kv) => (await kv.compareAndSwap('k', undefined, '2')).swapped],
  ['a delete', async (kv) => !(await kv.delete('k')).deleted],
  ['a lock', async (kv) => (await kv.tryLock('k')) !== undefined],
])('to %s, a key past its deadline is absent, however late the index is', (_, findsAbsent) =>
  story({ deadlineIndex: blindIndex }, async ({ embedded, followers, sleep }) => {
    const kv = embedded(followers()[0]);
    const watcher = await kv.watch('k');
    await kv.put('k', '1', { ttlMs: 100 });
    await sleep(200);
    expect(await kv.get('k', { consistency: 'eventual' })).toBeUndefined();
    expect((await kv.cluster.status()).keyCount).toBe(2);
    expect(await findsAbsent(kv)).toBe(true);
    expect((await take(watcher, 2)).map(told)).toEqual(['put k 1', 'delete k']);
  }),
);

test('a read of many expired keys finds none, though no index knows of them', () =>
  story({ deadlineIndex: blindIndex }, async ({ remote, sleep }) => {
    const kv = remote();
    const steps = Array.from({ length: 1200 }, (_, at) => ({
      put: `t/${at}`,
      value: '',
      ttlMs: 100,
    }));
    const { revision } = await kv.txn({ do: steps });
    await sleep(200);
    expect(await kv.count({ prefix: 't/' })).toBe(0);
    expect(await kv.count({ prefix: 't/' }, { revision })).toBe(1200);
  }));

test('an index that names keys too early deletes none of them', () => {
  class Hasty extends SortedDeadlines {
    due = (_, limit) => super.due(Number.POSITIVE_INFINITY, limit);
  }
  return story({ deadlineIndex: () => new Hasty() }, async ({ remote, sleep }) => {
    const kv = remote();
    await kv.put('k', '', { ttlMs: 1000 });
    await sleep(900);
    expect(await kv.get('k', { consistency: 'eventual' })).toBeDefined();
    await sleep(200);
    expect((await kv.cluster.status()).keyCount).toBe(1);
  });
});

test('an index that throws stops its node, and not the host', async () => {
  const due = () => {
    throw new Error('out of order');
  };
  const engine = await startEngine({
    storage: 'memory',
    deadlineIndex: () => ({ ...blindIndex(), due }),
  });
  expect((await engine.stopped).message).toMatch('out of order');
});

test('with no deadline near, the log does not grow; many keys expire in few entries', () =>
  story({}, async ({ cluster, remote, sleep, statusOf }) => {
    const kv = remote();
    const steps = Array.from({ length: 2000 }, (_, at) => ({
      put: `t/${at}`,
      value: '',
      ttlMs: 10_000,
    }));
    await sleep(1000);
    await kv.txn({ do: steps });
    const { lastIndex } = await statusOf(cluster.leader);
    await sleep(9000);
    expect(await statusOf(cluster.leader)).toMatchObject({ lastIndex, keyCount: 2001 });
    await sleep(1200);
    expect(await statusOf(cluster.leader)).toMatchObject({ lastIndex: lastIndex + 4, keyCount: 1 });
  }));

test('a leader that wakes from a pause revokes no lease that was renewed meanwhile', () =>
  story({}, async ({ cluster, remote, followers, sleep }) => {
    const kv = remote({ nodes: followers(), sessionTtlMs: 4000 });
    const session = await kv.session();
    await kv.put('k', '', { lease: session });
    const old = cluster.leader;
    const { clock } = cluster.machine(old).process;
    cluster.partition([old]);
    clock.pause();
    await sleep(10_000);
    clock.resume();
    await sleep(1);
    cluster.heal();
    await sleep(5000);
    expect(await kv.get('k')).toMatchObject({ lease: session.id });
    expect(session.signal.aborted).toBe(false);
  }));

test.each([
  ['elections', (stage) => stage.depose()],
  ['restarts of every node', (stage) => stage.restart(1, 2, 3)],
])('a lease runs out though %s come more often than its TTL', (_, upset) =>
  story({}, async (stage) => {
    const kv = stage.remote();
    const lease = await kv.leases.grant({ ttlMs: 5000 });
    const startMs = stage.cluster.nowMs;
    let upsets = 0;
    for (; upsets < 6 && (await lease.status()); upsets++) {
      await upset(stage);
      await stage.sleep(2500);
    }
    expect(upsets).toBeLessThan(6);
    expect(stage.cluster.nowMs - startMs).toBeGreaterThanOrEqual(5000);
  }),
);

test('a lease lasts its whole TTL from the last renewal, and tells the time left', () =>
  story({}, async ({ embedded, followers, sleep }) => {
    const lease = await embedded(followers()[0]).leases.grant({ ttlMs: 3000 });
    await sleep(2000);
    await lease.keepAlive();
    await sleep(2900);
    expect((await lease.status()).remainingMs).toBeCloseTo(100, -2);
    await sleep(200);
    expect(await lease.status()).toBeUndefined();
  }));
