import { describe, expect, test } from 'vitest';
import { SimulatedCluster } from '../../../src/testing/simulated-cluster.ts';
import { simulated, tracked } from '../../support/outages.ts';
import { failureOf } from '../ways.ts';

const MAX = Number.MAX_SAFE_INTEGER;

describe('increment', () => {
  test('refuses what is not a safe integer, stored or given, and changes nothing', async () => {
    const [cluster, kv] = await simulated();
    const texts = [
      '',
      'x',
      '1.5',
      '1e3',
      ' 1',
      '1\n',
      '0x10',
      '+1',
      '-',
      String(MAX + 1),
      '1'.repeat(40),
    ];
    for (const text of texts) {
      await cluster.run(kv.put('n', text));
      await expect(cluster.run(kv.increment('n', -1))).rejects.toMatchObject({
        code: 'INVALID_REQUEST',
        message: expect.stringContaining('"n" does not hold a safe integer'),
      });
      expect((await cluster.run(kv.get('n'))).text()).toBe(text);
    }
    for (const amount of [0.5, Number.NaN, 1 / 0, MAX + 1, '1', 1n, null, { ttlMs: 5 }])
      await expect(kv.increment('m', amount)).rejects.toThrow('The amount must be a safe integer');
    for (const sign of [1, -1]) {
      expect((await cluster.run(kv.increment(`${sign}`, sign * MAX))).value).toBe(sign * MAX);
      await expect(cluster.run(kv.increment(`${sign}`, sign))).rejects.toThrow('out of the safe');
      expect((await cluster.run(kv.increment(`${sign}`, -0))).value).toBe(sign * MAX);
    }
    await cluster.run(kv.lock('lock'));
    expect(await cluster.run(failureOf(kv.increment('lock')))).toBe('LOCK_CONFLICT');
  });

  test('counts ttlMs from the creation, and begins again once that has passed', async () => {
    const [cluster, kv] = await simulated();
    const sums = [];
    for (let count = 0; count < 6; count++) {
      sums.push((await cluster.run(kv.increment('hits', 1, { ttlMs: 1000 }))).value);
      await cluster.tick(350);
    }
    expect(sums).toEqual([1, 2, 3, 1, 2, 3]);
  });

  test('is refused by a full store, unless the key does not grow', async () => {
    const [cluster, kv] = await simulated({ quotaBytes: 100_000 });
    await cluster.run(kv.increment('old'));
    for (const size of [10_000, 100, 0])
      for (
        let at = 0;
        (await cluster.run(failureOf(kv.put(`${size}/${at}`, 'x'.repeat(size))))) === 'no failure';
        at++
      );
    expect(await cluster.run(failureOf(kv.increment('a-new-counter')))).toBe('QUOTA_EXCEEDED');
    expect((await cluster.run(kv.increment('old'))).value).toBe(2);
  });
});

test.each([
  ['increment', (kv, options) => kv.increment('k', 1, options)],
  ['update', (kv, options) => kv.update('k', () => '2', options)],
])(
  '%s keeps a lease, a deadline or the lack of both, and sets them on a new key',
  async (_, write) => {
    const [cluster, kv] = await simulated();
    const [lease, other] = await cluster.run(
      Promise.all([1, 2].map(() => kv.leases.grant({ ttlMs: 60_000 }))),
    );
    const lifespan = async () => {
      const entry = await cluster.run(kv.get('k'));
      return [entry.lease, entry.expiresAtMs];
    };
    for (const first of [{ lease }, { ttlMs: 60_000 }, {}]) {
      await cluster.run(kv.delete('k'));
      await cluster.run(write(kv, first));
      const before = await lifespan();
      expect(before.map(Boolean)).toEqual(['lease' in first, 'ttlMs' in first]);
      await cluster.tick(100);
      await cluster.run(write(kv, { lease: other, ttlMs: 5 }));
      expect(await lifespan()).toEqual(before);
    }
  },
);

test('a cluster at version 1 refuses just what it could not replicate', async () => {
  const cluster = await SimulatedCluster.start({ engine: { maxClusterVersion: 1 } });
  const kv = cluster.client(await cluster.waitForLeader());
  await cluster.run(kv.put('expiring', '1', { ttlMs: 60_000, ifAbsent: true }));
  const calls = [
    kv.increment('n'),
    kv.update('expiring', () => '2'),
    kv.update('plain', () => '2'),
  ];
  expect(await cluster.run(Promise.all(calls.map(failureOf)))).toEqual([
    'UNSUPPORTED_VERSION',
    'UNSUPPORTED_VERSION',
    'no failure',
  ]);
});

test.each([undefined, 2])(
  'with shards: %s, a new cluster waits for its last founder, and does not ask for an upgrade',
  async (shards) => {
    const cluster = await SimulatedCluster.start({ engine: { shards } });
    cluster.partition([3]);
    const kv = cluster.client(await cluster.waitForLeader());
    await expect(cluster.run(kv.increment('n'))).rejects.toMatchObject({
      code: 'CLUSTER_UNAVAILABLE',
      message: expect.stringContaining('once every member is up'),
    });
    const waiting = kv.increment('n');
    await cluster.tick(500);
    cluster.heal();
    expect(await cluster.run(waiting)).toMatchObject({ value: 1 });
  },
);

test('ifAbsent is true or false', async () => {
  const [cluster, kv] = await simulated();
  await expect(kv.put('k', '', { ifAbsent: 'false' })).rejects.toThrow('true or false');
  await cluster.run(kv.put('k', '1'));
  expect(await cluster.run(kv.put('k', '2', { ifAbsent: false }))).toMatchObject({ written: true });
  expect(Object.keys(await cluster.run(kv.put('k', '3', { ifAbsent: undefined })))).toEqual([
    'revision',
  ]);
});

describe('update', () => {
  const append = (entry) => `${entry?.text() ?? ''}x`;

  test('takes 100 contenders through in a few attempts each', async () => {
    const [cluster, ...clients] = await simulated();
    let attempts = 0;
    const counted = (entry) => ++attempts && append(entry);
    await cluster.run(
      Promise.all(Array.from({ length: 100 }, (_, at) => clients[at % 3].update('k', counted))),
    );
    expect((await cluster.run(clients[0].get('k'))).value.length).toBe(100);
    expect(attempts).toBeLessThan(1000);
  });

  test('deletes for null, and writes nothing for undefined or a throw', async () => {
    const [cluster, kv] = await simulated();
    const { revision } = await cluster.run(kv.put('k', '1'));
    expect(await cluster.run(kv.update('k', () => {}))).toEqual({ revision, written: false });
    await expect(cluster.run(kv.update('k', () => JSON.parse('')))).rejects.toThrow(SyntaxError);
    await expect(cluster.run(kv.update('k', () => 2))).rejects.toThrow('must be a string');
    expect(await cluster.run(kv.update('k', async () => null))).toEqual({
      revision: revision + 1,
      written: true,
    });
    expect(await cluster.run(kv.update('k', () => null))).toMatchObject({ written: false });
  });

  test('does not apply its function again after an unknown outcome', async () => {
    const [cluster, leader, follower] = await simulated();
    let calls = 0;
    const deafen = (entry) => {
      if (++calls === 1) cluster.network.cut(1, 2);
      return append(entry);
    };
    const update = tracked(follower.update('k', deafen));
    await cluster.tickUntil(() => update.isSettled);
    cluster.heal();
    await cluster.tick(3000);
    expect([update.error.code, calls]).toEqual(['OUTCOME_UNKNOWN', 1]);
    expect((await cluster.run(leader.get('k'))).text()).toBe('x');
  });

  test('ends at its deadline, an abort or a close, though its function never returns', async () => {
    const [cluster, kv] = await simulated();
    const stop = new AbortController();
    const all = [{ timeoutMs: 200 }, { signal: stop.signal }, {}].map((options) =>
      failureOf(kv.update('k', () => new Promise(() => {}), options)),
    );
    await cluster.tick(300);
    stop.abort();
    await cluster.run(kv.close());
    expect(await Promise.all(all)).toEqual(['ABORTED', 'ABORTED', 'CLOSED']);
  });
});
