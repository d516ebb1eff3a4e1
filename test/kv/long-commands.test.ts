// Commands and reads that take many slices. Nobody sees half of one, and no watcher is left out.
import { expect, test } from 'vitest';
import { failureOf, take, told } from '../client/ways.ts';
import { KEY_PLACES, story } from './story.ts';

/** Four slices, and some more. */
const COUNT = 2100;
const ALL = { prefix: 'k/' };
const keyOf = (number) => `k/${String(number).padStart(4, '0')}`;

function fill(kv, fields = {}, length = COUNT) {
  const put = (_, number) => ({ put: keyOf(number), value: 'v', ...fields });
  return kv.txn({ do: Array.from({ length }, put) });
}

/** Until `work` ends, counts the keys on a node in each turn in which a command has paused there. */
async function countsDuring({ cluster, embedded }, id, work) {
  const { clock, instance } = cluster.machine(id).process;
  const [kv, counts] = [embedded(id), []];
  const { store } = instance.service;
  const { apply } = store;
  const { appliedIndex, dataBytes, keyCount, revision } = instance.service.status();
  const look = () => {
    if (!store.isMidCommand) return;
    counts.push(kv.count(ALL, { consistency: 'eventual' }));
    expect(instance.service.status()).toMatchObject({
      appliedIndex,
      dataBytes,
      keyCount,
      revision,
    });
    clock.endOfTurn(look);
  };
  store.apply = (...args) => {
    clock.endOfTurn(look);
    return apply.apply(store, args);
  };
  await work();
  return Promise.all(counts);
}

const beforeDelete = async (kv) => (await fill(kv)) && (() => kv.deleteRange(ALL));

async function beforeRevoke(kv) {
  const lease = await kv.leases.grant({ ttlMs: 60_000 });
  await fill(kv, { lease });
  return () => lease.revoke();
}

test.each([
  ['a delete of a range', beforeDelete, {}],
  ['a revoke', beforeRevoke, {}],
  ['a revoke of keys on disk', beforeRevoke, { keysOnDisk: true }],
])('%s lets the event loop turn, and no reader sees part of it', (_, prepare, place) =>
  story(place, async (stage) => {
    const { leader } = stage.cluster;
    const counts = await countsDuring(stage, leader, await prepare(stage.embedded(leader)));
    expect(counts.length).toBeGreaterThan(3);
    expect(new Set(counts)).toEqual(new Set([0]));
  }),
);

test.each(KEY_PLACES)(
  'a transaction that is refused after a long delete leaves every key, with keys %s',
  (_, place) =>
    story(place, async (stage) => {
      const { leader } = stage.cluster;
      const kv = stage.embedded(leader);
      const { revision } = await fill(kv);
      const steps = [{ delete: ALL }, { put: 'other', value: '', lease: '404' }];
      const counts = await countsDuring(stage, leader, async () =>
        expect(await failureOf(kv.txn({ do: steps }))).toBe('UNKNOWN_LEASE'),
      );
      expect(new Set(counts)).toEqual(new Set([COUNT]));
      expect((await stage.statusOf(leader)).revision).toBe(revision);
    }),
);

test.each(KEY_PLACES)(
  'a count of the past is right, though its revision is compacted while it runs, with keys %s',
  (_, place) =>
    story(place, async ({ cluster, embedded }) => {
      const kv = embedded(cluster.leader);
      const { revision } = await fill(kv);
      const deleted = await kv.deleteRange(ALL);
      const { clock, instance } = cluster.machine(cluster.leader).process;
      const { keys } = instance.service.store.state;
      const counting = kv.count(ALL, { revision, consistency: 'eventual' });
      clock.endOfTurn(() => {
        keys.compact(deleted.revision + 1);
        while (keys.hasGarbage) keys.reclaim();
      });
      expect(await counting).toBe(COUNT);
    }),
);

test.each([
  ['waits for it', 100, {}],
  ['is between two requests', 1, {}],
  ['is between two requests, with keys on disk,', 1, { keysOnDisk: true }],
])(
  'a watcher that %s gets every event of a revision that is larger than the history',
  (_, bufferEvents, place) =>
    story({ historyBytes: 20_000, ...place }, async ({ remote, sleep }) => {
      const kv = remote();
      const length = 600;
      await fill(kv, {}, length);
      const watcher = await kv.watch(ALL, { bufferEvents });
      await kv.put(keyOf(0), 'last');
      await kv.deleteRange(ALL);
      await kv.put(keyOf(1), 'again');
      await sleep(1000);
      expect((await take(watcher, length + 2)).map(told)).toEqual([
        `put ${keyOf(0)} last`,
        ...Array.from({ length }, (_, number) => `delete ${keyOf(number)}`),
        `put ${keyOf(1)} again`,
      ]);
    }),
);

test('many long reads at once are all answered, and none runs in one turn', () =>
  story({}, async ({ cluster, embedded }) => {
    const kv = embedded(cluster.leader);
    const { revision } = await fill(kv);
    await kv.deleteRange(ALL);
    const { clock } = cluster.machine(cluster.leader).process;
    const counts = [];
    const counting = Array.from({ length: 10 }, async () =>
      counts.push(await kv.count(ALL, { revision, consistency: 'eventual' })),
    );
    await new Promise((resolve) => clock.endOfTurn(resolve));
    expect(counts).toEqual([]);
    await Promise.all(counting);
    expect(counts).toEqual(Array(10).fill(COUNT));
  }));

test.each([0, 1, 3])(
  'a watcher that asks again after %i more changes is not ended by those outside its range',
  (early) =>
    story({ historyBytes: 2000 }, async ({ remote }) => {
      const kv = remote();
      const watcher = await kv.watch('quiet', { bufferEvents: 1 });
      await kv.put('quiet', '1');
      for (let count = 0; count < 50; count++) await kv.put('busy', '');
      for (let count = 0; count < early; count++) await kv.put('quiet', '');
      const events = take(watcher, 4);
      await kv.get('quiet');
      for (let count = early; count < 3; count++) await kv.put('quiet', '');
      expect((await events).map(({ entry }) => entry.version)).toEqual([1, 2, 3, 4]);
    }),
);

test('memory comes back after a delete with no further write, once the watchers have left', () =>
  story({ historyBytes: 20_000 }, async ({ cluster, remote, sleep }) => {
    const kv = remote();
    const allocated = () =>
      cluster.machine(cluster.leader).process.instance.service.store.state.keys.allocatedBytes;
    await fill(kv);
    const full = allocated();
    const watcher = await kv.watch(ALL, { bufferEvents: 1 });
    await kv.deleteRange(ALL);
    await watcher.close();
    await sleep(12_000);
    expect(allocated()).toBeLessThan(full / 10);
  }));
