import { describe, expect, test } from 'vitest';
import { connect } from '../../src/index.ts';
import { startEngine, untilTestEnds } from '../support/scratch.ts';
import { emptied, failureOf, take, told, waysToOneCluster } from './ways.ts';

describe.each(waysToOneCluster())('a watcher, %s', (_, open) => {
  test.each([
    ['/product', ['/product']],
    [{ prefix: '/product/' }, ['/product/a']],
    [{ start: '/product-', end: '/production' }, ['/product-b', '/product/a']],
    [{ tree: '/product' }, ['/product', '/product/a']],
  ])('of %j sees only its own keys', async (target, expected) => {
    const kv = await emptied(open());
    const watcher = await kv.watch(target);
    const keys = ['/pro', '/product', '/product-b', '/product/a', '/production'];
    await kv.txn({ do: keys.map((key) => ({ put: key, value: '1' })) });
    await kv.deleteRange({ prefix: '' });
    expect((await take(watcher, 2 * expected.length)).map(told)).toEqual([
      ...expected.map((key) => `put ${key} 1`),
      ...expected.map((key) => `delete ${key}`),
    ]);
  });

  test('is told the previous value, and nothing of a write that was refused', async () => {
    const kv = await emptied(open());
    await kv.put('k', '1');
    const watcher = await kv.watch('k', { previous: true });
    await kv.compareAndSwap('k', 'other', 'never');
    await failureOf(kv.txn({ do: [{ delete: 'k' }, { put: 'k', value: 'never', lease: '77' }] }));
    const { revision } = await kv.put('k', '2');
    await kv.delete('k');
    const events = await take(watcher, 2);
    expect(events.map((event) => [told(event), event.revision, event.previous.text()])).toEqual([
      ['put k 2', revision, '1'],
      ['delete k', revision + 1, '2'],
    ]);
  });

  test('gets the present state and the changes as one stream, while writes go on', async () => {
    const kv = await emptied(open());
    await Promise.all([...'abcd'].map((key) => kv.put(key, 'x'.repeat(300_000))));
    const writes = Promise.all(Array.from({ length: 200 }, () => kv.put('count', '')));
    const watcher = await kv.watch({ prefix: '' }, { initial: true, bufferEvents: 1 });
    await writes;
    await kv.put('end', '');
    const events = [];
    for await (const event of watcher) if (events.push(event) && event.key === 'end') break;
    const versions = events.filter(({ key }) => key === 'count').map(({ entry }) => entry.version);
    expect(versions).toEqual(versions.map((_, at) => 201 - versions.length + at));
    expect(events.map(({ key }) => key).filter((key) => key !== 'count')).toEqual([
      ...'abcd',
      'end',
    ]);
  });

  test('replays from a revision, splitting one that is larger than its buffer', async () => {
    const kv = await emptied(open());
    const keys = Array.from({ length: 25 }, (_, at) => `k${at}`);
    const { revision } = await kv.txn({ do: keys.map((key) => ({ put: key, value: '' })) });
    await kv.put('k-last', '');
    const watcher = await kv.watch({ prefix: 'k' }, { fromRevision: revision, bufferEvents: 4 });
    expect((await take(watcher, 26)).map(({ key }) => key)).toEqual([...keys, 'k-last']);
    await kv.compact(revision + 1);
    expect(await failureOf(kv.watch('k', { fromRevision: revision }))).toBe('COMPACTED');
  });

  test('that is slow gets every event up to the compaction that overtook it, then an error', async () => {
    const kv = await emptied(open());
    const watcher = await kv.watch('k', { bufferEvents: 2 });
    const puts = await Promise.all(Array.from({ length: 50 }, () => kv.put('k', '')));
    await kv.compact(Math.max(...puts.map(({ revision }) => revision)));
    const versions = [];
    const reading = async () => {
      for await (const { entry } of watcher) versions.push(entry.version);
    };
    expect(await failureOf(reading())).toBe('COMPACTED');
    expect([[1], [1, 2], [1, 2, 3]]).toContainEqual(versions);
  });

  test('is freed by leaving the loop, by an abort, and by closing its client', async () => {
    const kv = await emptied(open());
    const other = await open();
    const count = async () => (await kv.cluster.status()).watcherCount;
    const controller = new AbortController();
    await expect.poll(count).toBe(0);
    const looped = await kv.watch('a');
    const aborted = await kv.watch('b', { signal: controller.signal });
    const orphaned = await other.watch('c');
    await expect.poll(count).toBe(3);
    const ends = [aborted.next(), orphaned.next()];
    await kv.put('a', '');
    for await (const _ of looped) break;
    controller.abort();
    await other.close();
    expect(await Promise.all(ends)).toMatchObject([{ done: true }, { done: true }]);
    await expect.poll(count).toBe(0);
  });
});

const startLone = (options) =>
  startEngine({ storage: 'memory', listenClient: '127.0.0.1:0', ...options });

test('a node with watching turned off refuses a watch, and still grants locks', async () => {
  const engine = await startLone({ watch: false });
  const kv = untilTestEnds(await connect([engine.clientAddress]));
  expect(await failureOf(kv.watch('a', { initial: true }))).toBe('WATCH_DISABLED');
  const [first, next] = [await kv.lock('job'), kv.lock('job')];
  await first.release();
  expect((await next).token).toBeGreaterThan(first.token);
});

test('a watch past the limit is refused as it opens, and the others go on', async () => {
  const kv = (await startLone({ maxWatchers: 2 })).client();
  const [first] = [await kv.watch('a'), await kv.watch('b')];
  await expect(kv.watch('c')).rejects.toThrow('2 watchers (maxWatchers)');
  await kv.put('a', '1');
  expect((await take(first, 1)).map(told)).toEqual(['put a 1']);
});

test('a watch is refused a range whose ends are longer than any key', async () => {
  const kv = (await startLone()).client();
  await (await kv.watch('k'.repeat(8192))).close();
  await expect(kv.watch({ prefix: 'k'.repeat(100_000) })).rejects.toThrow('maxKeyBytes');
});

test('a watcher of a tree passes over a long history of its neighbours', async () => {
  const kv = (await startLone()).client();
  await Promise.all(Array.from({ length: 5000 }, () => kv.put('/a-b', '', { timeoutMs: 30_000 })));
  await kv.put('/a/b', '1');
  const watcher = await kv.watch({ tree: '/a' }, { fromRevision: 1, bufferEvents: 1 });
  expect((await take(watcher, 1)).map(told)).toEqual(['put /a/b 1']);
});

test('the loop of an embedded watcher ends when its engine stops', async () => {
  const engine = await startLone();
  const next = (await engine.client().watch('a')).next();
  await engine.stop();
  expect(await next).toMatchObject({ done: true });
});
