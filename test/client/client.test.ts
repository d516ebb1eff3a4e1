import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { LocalCluster } from '../../src/engine/local-cluster.ts';
import { KeelsonError } from '../../src/index.ts';
import { clientOf, story } from '../kv/story.ts';
import { untilTestEnds } from '../support/scratch.ts';
import { emptied, failureOf, WAYS } from './ways.ts';

const PATIENT = { timeoutMs: 30_000 };
const refused = (message) => ({ code: 'INVALID_REQUEST', message: expect.stringMatching(message) });

let cluster;
beforeAll(async () => {
  cluster = await LocalCluster.start({ engine: { storage: 'memory' } });
});
afterAll(() => cluster.stop());

describe.each(Object.keys(WAYS))('a client, %s', (way) => {
  let kv;
  beforeAll(async () => {
    kv = await emptied(WAYS[way](cluster, PATIENT));
  });
  afterAll(() => kv.close());

  test('counts revisions and versions through a key’s life', async () => {
    expect(await kv.get('a')).toBeUndefined();
    const { revision: first } = await kv.put('a', '1');
    expect(await kv.put('a', '2')).toEqual({ revision: first + 1 });
    expect(await kv.get('a')).toMatchObject({
      key: 'a',
      revision: first + 1,
      createRevision: first,
      version: 2,
    });
    expect(await kv.delete('a')).toEqual({ deleted: true, revision: first + 2 });
    expect(await kv.delete('a')).toEqual({ deleted: false, revision: first + 2 });
    await kv.put('a', '3');
    const revision = first + 3;
    expect(await kv.get('a')).toMatchObject({ revision, createRevision: revision, version: 1 });
  });

  test('keeps text, JSON, bytes and empty values whole', async () => {
    const everyByte = Uint8Array.from({ length: 256 }, (_, byte) => 255 - byte);
    await kv.put('ключ 🔑', '\ufeffé\u0000漢');
    await kv.put('json', JSON.stringify({ list: [1, 2] }));
    await kv.put(everyByte, everyByte.subarray(3, 200));
    await kv.put('empty', '');

    const [text, json, bytes, empty] = await kv.getMany(['ключ 🔑', 'json', everyByte, 'empty']);
    expect([text.key, text.text()]).toEqual(['ключ 🔑', '\ufeffé\u0000漢']);
    expect(json.json()).toEqual({ list: [1, 2] });
    expect([bytes.keyBytes, bytes.value]).toEqual([everyByte, everyByte.slice(3, 200)]);
    expect(empty.value).toEqual(new Uint8Array());
  });

  test('shares no memory with its caller', async () => {
    const value = Buffer.from('mine');
    const writing = kv.put('shared', value);
    value.fill(0);
    await writing;
    (await kv.get('shared')).value.fill(0);
    expect((await kv.get('shared')).text()).toBe('mine');
  });

  test('gives getMany a place for each key', async () => {
    await kv.put('here', 'x');
    const entries = await kv.getMany(['missing', 'here', 'here']);
    expect(entries.map((entry) => entry?.text())).toEqual([undefined, 'x', 'x']);
    expect(await kv.getMany([])).toEqual([]);
  });

  test('swaps only from the expected value, and tells absent from empty', async () => {
    const swap = async (...values) => (await kv.compareAndSwap('cas', ...values)).swapped;
    expect(await swap('', 'x')).toBe(false);
    expect(await swap(undefined, '')).toBe(true);
    expect(await swap(undefined, 'x')).toBe(false);
    expect(await swap('', 'x')).toBe(true);
    expect(await swap('y', 'z')).toBe(false);
    expect(await kv.get('cas')).toMatchObject({ version: 2 });
  });

  test('lets one of many compare-and-swaps in a batch win', async () => {
    const results = await Promise.all(
      Array.from({ length: 50 }, (_, n) => kv.compareAndSwap('race', undefined, String(n))),
    );
    const winners = results.flatMap(({ swapped }, n) => (swapped ? [String(n)] : []));
    expect(winners).toEqual([(await kv.get('race')).text()]);
  });

  test.each(['linearizable', 'lease'])('reads another node’s write at %s', async (consistency) => {
    for (const engine of cluster.engines) {
      const { revision } = await engine.client().put('fresh', consistency);
      expect(await kv.get('fresh', { consistency })).toMatchObject({ revision });
    }
  });

  test('gives each of a thousand concurrent writes a revision of its own', async () => {
    const results = await Promise.all(Array.from({ length: 1000 }, () => kv.put('many', 'x')));
    expect(new Set(results.map(({ revision }) => revision)).size).toBe(1000);
    expect(await kv.get('many')).toMatchObject({ version: 1000 });
  });

  test.each([
    ['an empty key', () => kv.put('', 'x'), /key is empty/],
    ['a long key', () => kv.get('k'.repeat(8193)), /8193 bytes; the limit is 8192/],
    ['a large request', () => kv.put('k', 'x'.repeat(1536 * 1024)), /limit is 1572864/],
    ['a huge request', () => kv.put('k', Buffer.alloc(40 * 1024 * 1024)), /maxRequestBytes/],
    ['too many keys', () => kv.getMany(Array(10_001).fill('k')), /limit is 10000/],
    ['a number for a value', () => kv.put('k', 1), /string or a Uint8Array, not number/],
    ['one key for getMany', () => kv.getMany('k'), /array/],
    ['an unknown level', () => kv.get('k', { consistency: 'strong' }), /one of linearizable/],
    ['a negative timeout', () => kv.get('k', { timeoutMs: -1 }), /timeoutMs/],
  ])('refuses %s, and goes on working', async (_, call, message) => {
    const error = await call().catch((thrown) => thrown);
    expect(error).toBeInstanceOf(KeelsonError);
    expect(error).toMatchObject(refused(message));
    expect(await kv.get('k')).toBeUndefined();
  });

  test('does not send a write that is aborted already, and doubts one aborted later', async () => {
    const early = kv.put('aborted', 'x', { signal: AbortSignal.abort() });
    await expect(early).rejects.toMatchObject({ code: 'ABORTED' });
    expect(await kv.get('aborted')).toBeUndefined();

    const controller = new AbortController();
    const late = kv.put('aborted', 'x', { signal: controller.signal });
    controller.abort();
    await expect(late).rejects.toMatchObject({ code: 'OUTCOME_UNKNOWN' });
  });

  test('lists the members', async () => {
    await kv.refresh();
    expect(await kv.cluster.members()).toMatchObject(
      cluster.engines.map(({ id, peerAddress, clientAddress }) => ({
        id,
        role: 'voter',
        peerAddress,
        clientAddress,
      })),
    );
  });

  test('refuses calls once it is closed', async () => {
    const closed = await WAYS[way](cluster);
    await closed.close();
    await closed[Symbol.asyncDispose]();
    await expect(closed.put('a', 'x')).rejects.toMatchObject({ code: 'CLOSED' });
  });
});

// This way has every hop: to a node, on to the leader, and to its followers.
test('the largest key and the largest request get through, more at once than may be in flight', async () => {
  const kv = untilTestEnds(await WAYS['remote through a follower'](cluster, PATIENT));
  const key = 'k'.repeat(8192);
  const value = Buffer.alloc(1536 * 1024 - 8192, 7);
  await Promise.all(Array.from({ length: 7 }, () => kv.put(key, value)));
  for (const reader of [kv, cluster.client()]) {
    expect(value.equals((await reader.get(key)).value)).toBe(true);
    await expect(reader.getMany(Array(50).fill(key))).rejects.toMatchObject(
      refused(/limit is 67108864/),
    );
  }
});

test.each(['embedded', 'remote'])(
  'with no quorum, the %s client serves only eventual reads',
  (way) =>
    story({}, async (stage) => {
      const [survivor, other] = stage.followers();
      const kv = clientOf(way, stage);
      await stage.embedded(survivor).put('a', '1');
      for (const id of [stage.cluster.leader, other]) stage.cluster.crash(id);
      await stage.sleep(2000);

      expect((await kv.get('a', { consistency: 'eventual' })).text()).toBe('1');
      for (const consistency of ['linearizable', 'lease'])
        expect(await failureOf(kv.get('a', { consistency, timeoutMs: 300 }))).toBe(
          'CLUSTER_UNAVAILABLE',
        );
    }),
);

// Last, since it stops a node of the cluster.
test('embedded and remote writes are carried across a change of leader, each applied once', async () => {
  const leader = await cluster.leader();
  const writerFor = async (way) => {
    const kv = untilTestEnds(await WAYS[way](cluster, PATIENT));
    return async () => {
      for (let round = 0; round < 20; round++) {
        await kv.put('count', 'x');
        if (round === 3) void leader.stop();
      }
    };
  };
  const writers = [await writerFor('embedded in a follower'), await writerFor('remote')];
  await Promise.all(Array.from({ length: 30 }, (_, at) => writers[at % 2]()));
  expect(leader.isStopped).toBe(true);
  expect(await cluster.client().get('count', PATIENT)).toMatchObject({ version: 600 });
});
