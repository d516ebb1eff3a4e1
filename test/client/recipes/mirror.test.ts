import { describe, expect, test } from 'vitest';
import { connect } from '../../../src/index.ts';
import { outage, SESSION_TTL_MS, simulated } from '../../support/outages.ts';
import { scratchAddress, startEngine, untilTestEnds } from '../../support/scratch.ts';
import { failureOf, take, told } from '../ways.ts';

const ALL = { prefix: '' };
const contents = (mirror) => mirror.entries().map((entry) => `${entry.key}=${entry.text()}`);

describe('a mirror', () => {
  test('never shows part of a revision, even one that comes in many answers', async () => {
    const [cluster, writer, reader] = await simulated();
    const mirror = await cluster.run(reader.mirror(ALL));
    const sizes = new Set();
    const puts = Array.from({ length: 2500 }, (_, at) => ({ put: `k${at}`, value: '' }));
    const look = async () => {
      for await (const _ of mirror.changes()) sizes.add(mirror.size);
    };
    void look();
    await cluster.run(writer.txn({ do: puts }));
    await cluster.tick(200);
    const { revision } = await cluster.run(writer.deleteRange(ALL));
    await cluster.tickUntil(() => mirror.revision === revision);
    expect([...sizes]).toEqual([2500, 0]);
  });

  test('keeps its state while it is cut off, and tells the differences after a compaction', async () => {
    const [cluster, writer, , reader] = await simulated();
    for (const key of ['changed', 'deleted', 'kept']) await cluster.run(writer.put(key, '1'));
    const mirror = await cluster.run(reader.mirror(ALL));
    const changes = mirror.changes();
    cluster.partition([3]);
    await cluster.run(writer.delete('deleted'));
    await cluster.run(writer.put('changed', '2'));
    await cluster.tick(4000);
    expect([mirror.isCurrent, mirror.error.code]).toEqual([false, 'CLUSTER_UNAVAILABLE']);
    expect(contents(mirror)).toEqual(['changed=1', 'deleted=1', 'kept=1']);

    await cluster.run(writer.compact((await cluster.run(writer.put('new', '3'))).revision));
    cluster.heal();
    await cluster.tickUntil(() => mirror.isCurrent);
    expect([contents(mirror), mirror.error]).toEqual([['changed=2', 'kept=1', 'new=3'], undefined]);
    expect((await take(changes, 3)).map(told)).toEqual([
      'put changed 2',
      'put new 3',
      'delete deleted',
    ]);
  });

  test('stays current while nothing happens, but not on a node that gets no entries', async () => {
    const [cluster, writer, , reader] = await simulated();
    const mirror = await cluster.run(reader.mirror('k'));
    const endMs = cluster.nowMs + 15_000;
    await cluster.tickUntil(() => !mirror.isCurrent || cluster.nowMs > endMs);
    expect(mirror.isCurrent).toBe(true);
    cluster.network.intercept(({ to, message }) =>
      to === 3 && message.type === 'append' ? 'drop' : undefined,
    );
    await cluster.run(writer.put('k', '1'));
    await cluster.tick(4000);
    expect([mirror.isCurrent, mirror.get('k')]).toEqual([false, undefined]);
  });

  test('holds just its target, and nothing that a reader does to an entry', async () => {
    const [cluster, kv] = await simulated();
    for (const key of ['/a', '/a-b', '/a/b']) await cluster.run(kv.put(key, 'v'));
    const mirror = await cluster.run(kv.mirror({ tree: '/a' }));
    await cluster.run(kv.put('/a.c', 'v'));
    await cluster.tick(100);
    mirror.get('/a').value.fill(0);
    await mirror.close();
    expect([contents(mirror), mirror.isCurrent]).toEqual([['/a=v', '/a/b=v'], false]);
  });

  test('stops following past maxBytes, and goes on when the keys fit again', async () => {
    const [cluster, kv] = await simulated();
    const mirror = await cluster.run(kv.mirror(ALL, { maxBytes: 1000 }));
    for (const key of 'abc') await cluster.run(kv.put(key, 'x'.repeat(500)));
    await cluster.tick(1000);
    expect([mirror.isCurrent, mirror.size, mirror.error.code]).toEqual([
      false,
      2,
      'QUOTA_EXCEEDED',
    ]);
    await expect(cluster.run(kv.mirror(ALL, { maxBytes: 1000 }))).rejects.toThrow('(maxBytes)');
    await cluster.run(kv.deleteRange({ end: 'c' }));
    await cluster.tickUntil(() => mirror.isCurrent);
    expect(mirror.entries().map(({ key }) => key)).toEqual(['c']);
  });

  test('and an announcement move to a cluster that was founded again', async () => {
    const options = { storage: 'memory', listenClient: await scratchAddress() };
    const first = await startEngine(options);
    const kv = untilTestEnds(await connect(options.listenClient, { timeoutMs: 30_000 }));
    for (const value of '123') await kv.put('old', value);
    await kv.announce('announced', 'here');
    const mirror = await kv.mirror(ALL);
    await first.stop();
    await (await startEngine(options)).client().put('new', '1');
    await expect.poll(() => contents(mirror)).toEqual(['announced=here', 'new=1']);
    await kv.close();
  });
});

describe('an announcement', () => {
  const textOf = async (cluster, kv) => (await cluster.run(kv.get('k')))?.text();

  test('comes back after a lost session and after a delete, and goes when it is closed', async () => {
    const [cluster, other, kv] = await simulated();
    const announcement = await cluster.run(kv.announce('k', 'v'));
    cluster.partition([2]);
    await cluster.tick(2 * SESSION_TTL_MS);
    expect([await textOf(cluster, other), announcement.isLive]).toEqual([undefined, false]);
    cluster.heal();
    await cluster.tickUntil(() => announcement.isLive);
    expect(await textOf(cluster, other)).toBe('v');

    await cluster.run(other.delete('k'));
    await cluster.tick(200);
    expect(await textOf(cluster, other)).toBe('v');
    await cluster.run(Promise.all([announcement.close(), announcement.close()]));
    await cluster.tick(2000);
    expect(await textOf(cluster, other)).toBeUndefined();
  });

  test('yields to a later one of its key with no fight, and neither deletes the other', async () => {
    const [cluster, ...clients] = await simulated();
    const all = [];
    for (const [at, kv] of clients.entries())
      all.push(await cluster.run(kv.announce('k', `${at}`)));
    await cluster.run(all[1].close());
    await cluster.tick(2000);
    expect(await cluster.run(clients[0].get('k'))).toMatchObject({ version: 3 });
    await cluster.run(all[2].close());
    await cluster.tick(200);
    expect(await textOf(cluster, clients[0])).toBe('0');
  });

  test('that has timed out leaves no key, though its write gets through later', async () => {
    const [cluster, other, kv] = await simulated();
    await cluster.run(kv.session());
    const stop = cluster.network.intercept(({ from }) =>
      from === 2 ? { delayMs: 200 } : undefined,
    );
    const failure = await cluster.run(failureOf(kv.announce('k', 'v', { timeoutMs: 50 })));
    stop();
    await cluster.tick(2000);
    expect([failure, await textOf(cluster, other)]).toEqual(['CLUSTER_UNAVAILABLE', undefined]);
  });

  test('needs no watches to outlast an outage, though a mirror does', async () => {
    const [cluster, kv] = await simulated({ watch: false });
    expect(await cluster.run(failureOf(kv.mirror(ALL)))).toBe('WATCH_DISABLED');
    await cluster.run(kv.announce('k', 'v'));
    await outage(cluster);
    await cluster.tick(3 * SESSION_TTL_MS);
    expect(await textOf(cluster, kv)).toBe('v');
  });
});
