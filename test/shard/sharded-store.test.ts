import { expect, onTestFinished, test } from 'vitest';
import { connect, Engine } from '../../src/index.ts';
import { virtualShardOf } from '../../src/protocol/virtual-shards.ts';
import { PATIENT, spreadOf, startCluster } from '../framework/hosts.ts';
import { shardedStory } from './stage.ts';

const KEYS = Array.from({ length: 30 }, (_, at) => `k/${String(at).padStart(2, '0')}`);

/** Each shard is on one node only, so two calls in three are relayed. */
async function startStore() {
  const options = { shards: 6, replicationFactor: 1, listenClient: '127.0.0.1:0' };
  const cluster = await startCluster(Engine.start, 3, options);
  const kv = await connect([cluster.nodes[0].clientAddress], PATIENT);
  onTestFinished(() => kv.close());
  return { ...cluster, kv };
}

test('a key hashes by its tag, and the hash never changes', () => {
  expect(virtualShardOf('123456789')).toBe(0xcbf43926 % 4096);
  expect(virtualShardOf('a{123456789}b{c}')).toBe(virtualShardOf('123456789'));
  expect(virtualShardOf('a{}{1}')).not.toBe(virtualShardOf('1'));
});

test('keys are written, read, scanned and watched across shards', async () => {
  const { kv, nodes } = await startStore();
  const watcher = await kv.watch({ prefix: 'k/' });
  await Promise.all(KEYS.map((key) => kv.put(key, key)));
  const counts = await Promise.all(nodes.map((node) => node.client().cluster.status()));
  expect(counts.every(({ keyCount }) => keyCount > 0 && keyCount < 30)).toBe(true);

  const keysOf = (entries) => entries.map((entry) => entry?.key);
  const other = nodes[2].client(PATIENT);
  expect(keysOf(await other.scan({ prefix: 'k/' }).toArray())).toEqual(KEYS);
  expect(keysOf(await kv.scan({ prefix: 'k/' }, { reverse: true, limit: 2 }).toArray())).toEqual([
    'k/29',
    'k/28',
  ]);
  expect(keysOf(await kv.getMany([...KEYS, 'none']))).toEqual([...KEYS, undefined]);
  expect(await kv.compareAndSwap('k/00', 'other', 'x')).toMatchObject({ swapped: false });
  expect(await kv.deleteRange({ prefix: 'k/' })).toMatchObject({ deleted: 30 });

  const seen = new Map(KEYS.map((key) => [key, []]));
  for (let count = 0; count < 60; count++) {
    const { value } = await watcher.next();
    seen.get(value.key).push(value.type);
  }
  expect([...seen.values()]).toEqual(KEYS.map(() => ['put', 'delete']));
  await watcher.close();
  await expect.poll(async () => (await other.cluster.status()).watcherCount).toBe(0);
});

test('a transaction stays in one shard, and what shards cannot do is refused', () =>
  shardedStory({}, async ({ remote, sleep }) => {
    const kv = remote();
    await kv.txn({
      do: [
        { put: '{ann}/a', value: '1' },
        { put: '{ann}/b', value: '2', ttlMs: 50 },
      ],
    });
    await sleep(100);
    expect(await kv.count({ prefix: '{ann}/' })).toBe(1);
    await expect(kv.txn({ do: KEYS.map((put) => ({ put, value: '' })) })).rejects.toMatchObject({
      code: 'CROSS_SHARD',
    });
    expect(await kv.count({ prefix: 'k/' })).toBe(0);
    await expect(kv.watch({ prefix: 'k/' }, { fromRevision: 1 })).rejects.toThrow(
      'revisions of its own',
    );
  }));

test('a range under one tag has revisions: it is paged, read in the past and replayed', () =>
  shardedStory({}, async ({ remote }) => {
    const kv = remote();
    const keys = ['{ann}a', '{ann}b', '{ann}c'];
    const { revision } = await kv.txn({
      do: keys.map((put) => ({ put, value: 'x'.repeat(300_000) })),
    });
    expect(await kv.deleteRange({ prefix: '{ann}' })).toEqual({
      deleted: 3,
      revision: revision + 1,
    });
    const past = await kv.scan({ prefix: '{ann}' }, { revision }).toArray();
    expect(past.map(({ key }) => key)).toEqual(keys);
    const watcher = await kv.watch('{ann}b', { fromRevision: revision + 1 });
    expect((await watcher.next()).value).toMatchObject({ type: 'delete', key: '{ann}b' });
  }));

test('a drained node hands over its only copies, and a watcher follows them', async () => {
  const { kv, nodes } = await startStore();
  await Promise.all(KEYS.map((key) => kv.put(key, 'old')));
  const watcher = await kv.watch({ prefix: 'k/' });
  await expect(kv.cluster.remove(3)).rejects.toThrow('drain it first');
  await kv.cluster.drain(3);
  await expect
    .poll(async () => spreadOf((await kv.cluster.status()).groups)?.replicas)
    .toEqual({ 1: 3, 2: 3 });
  await kv.cluster.remove(3);
  expect(await nodes[2].stopped).toMatchObject({ code: 'REMOVED' });

  const swaps = await Promise.all(KEYS.map((key) => kv.compareAndSwap(key, 'old', 'new')));
  expect(swaps.every(({ swapped }) => swapped)).toBe(true);
  const events = await Promise.all(KEYS.map(() => watcher.next()));
  expect(events.map(({ value }) => value.key).sort()).toEqual(KEYS);
});
