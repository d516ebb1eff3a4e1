import { describe, expect, test } from 'vitest';
import { emptied, failureOf, keysOf, waysToOneCluster } from './ways.ts';

const putAll = (kv, keys, value = 'x') => kv.txn({ do: keys.map((key) => ({ put: key, value })) });

describe.each(waysToOneCluster())('a client, %s', (_, open) => {
  test('runs one list of a transaction, in one revision, each step seeing the last', async () => {
    const kv = await emptied(open());
    const { revision } = await kv.put('from', '10');
    const transfer = {
      if: [{ key: 'from', value: '10' }],
      do: [{ put: 'to', value: '10' }, { delete: 'from' }, { scan: { prefix: '' } }],
      else: [{ get: 'from' }, { get: 'to' }],
    };
    expect(await kv.txn(transfer)).toMatchObject({
      succeeded: true,
      revision: revision + 1,
      results: [{ type: 'put' }, { deleted: 1 }, { entries: [{ key: 'to' }] }],
    });
    expect(await kv.txn(transfer)).toMatchObject({
      succeeded: false,
      revision: revision + 1,
      results: [{ entry: undefined }, { entry: { key: 'to', revision: revision + 1 } }],
    });
  });

  test('compares values, versions, revisions and leases', async () => {
    const kv = await emptied(open());
    const lease = await kv.leases.grant({ ttlMs: 600_000 });
    const { revision: created } = await kv.put('k', 'a');
    const { revision } = await kv.put('k', 'm', { lease });
    const verdicts = [
      [{ value: 'm' }, { value: { not: 'm' } }],
      [{ value: { above: 'l' } }, { value: { below: 'm' } }],
      [{ version: 2 }, { version: { above: 2 } }],
      [{ revision }, { revision: created }],
      [{ createRevision: created }, { createRevision: revision }],
      [{ lease: lease.id }, { lease: '0' }],
      [{ exists: true }, { exists: true, version: 1 }],
      [
        { key: 'absent', version: 0 },
        { key: 'absent', value: { not: 'x' } },
      ],
      [
        { key: { prefix: 'z' }, exists: false },
        { key: { prefix: '' }, exists: false },
      ],
    ];
    const holds = async (test) => (await kv.txn({ if: [{ key: 'k', ...test }] })).succeeded;
    for (const pair of verdicts)
      expect(await Promise.all(pair.map(holds)), JSON.stringify(pair)).toEqual([true, false]);
  });

  test('tests nested conditions before anything runs', async () => {
    const kv = await emptied(open());
    const nested = { if: [{ key: 'a', exists: false }], do: [{ put: 'b', value: '' }] };
    const { results } = await kv.txn({ do: [{ put: 'a', value: '' }, { txn: nested }] });
    expect(results[1]).toMatchObject({ type: 'txn', succeeded: true });
    expect(await keysOf(kv.scan({ prefix: '' }))).toEqual(['a', 'b']);
  });

  test('undoes a transaction whose last step is refused', async () => {
    const kv = await emptied(open());
    const { revision } = await kv.put('a', 'kept');
    const steps = [{ delete: 'a' }, { put: 'b', value: '' }, { put: 'c', value: '', lease: '77' }];
    expect(await failureOf(kv.txn({ do: steps }))).toBe('UNKNOWN_LEASE');
    expect(await keysOf(kv.scan({ prefix: '' }))).toEqual(['a']);
    expect(await kv.put('d', '')).toEqual({ revision: revision + 1 });
  });

  test('refuses a transaction that is misspelt, too deep or too long', async () => {
    const kv = await open();
    const deep = (depth) => (depth === 1 ? {} : { do: [{ txn: deep(depth - 1) }] });
    expect(await kv.txn(deep(32))).toMatchObject({ succeeded: true });
    for (const [txn, message] of [
      [deep(33), /at most 32 deep/],
      [{ when: [] }, /no "when"/],
      [{ if: [{ key: 'a', vaule: 'x' }] }, /no "vaule"/],
      [{ if: [{ key: 'a', value: undefined }] }, /exists: false/],
      [{ do: [{ delete: {} }] }, /A range is/],
      [{ do: Array(10_001).fill({ get: 'a' }) }, /limit is 10000/],
    ])
      await expect(kv.txn(txn)).rejects.toThrow(message);
  });

  test('scans in byte order: a prefix or a half-open range, reversed, limited, keys only', async () => {
    const kv = await emptied(open());
    await putAll(kv, ['b', 'a/2', '😀', 'a', '\uff5e', 'a/1', 'a0']);
    const scanned = (...args) => keysOf(kv.scan(...args));
    expect(await scanned({ start: 'b' })).toEqual(['b', '\uff5e', '😀']);
    expect(await scanned({ prefix: 'a/' })).toEqual(['a/1', 'a/2']);
    expect(await scanned({ start: 'a/1', end: 'a0' }, { reverse: true })).toEqual(['a/2', 'a/1']);
    expect(await scanned({ end: 'b' }, { reverse: true, limit: 2 })).toEqual(['a0', 'a/2']);
    expect(await scanned({ start: 'b', end: 'a' })).toEqual([]);
    const [bare] = await kv.scan({ prefix: 'b' }, { keysOnly: true }).toArray();
    expect([bare.key, bare.text()]).toEqual(['b', '']);
    expect(await kv.count({ prefix: 'a' })).toBe(4);
    expect(await kv.deleteRange({ prefix: 'a/' })).toMatchObject({ deleted: 2 });
  });

  test.each([false, true])(
    'pages at one revision, even once it is compacted (reverse: %s)',
    async (reverse) => {
      const kv = await emptied(open());
      const keys = [...'abcdef'];
      const { revision } = await putAll(kv, keys, 'x'.repeat(200_000));
      const scan = kv.scan({ prefix: '' }, { reverse });
      const seen = [];
      for await (const { key } of scan) {
        if (seen.push(key) > 1) continue;
        await kv.deleteRange({ prefix: '' });
        await kv.compact((await kv.put('cc', '')).revision);
      }
      expect(seen).toEqual(reverse ? keys.toReversed() : keys);
      expect(scan.revision).toBe(revision);
    },
  );

  test('reads the past, as far back as the history goes', async () => {
    const kv = await emptied(open());
    const { revision } = await putAll(kv, ['a', 'b'], 'old');
    await kv.put('a', 'new');
    const last = await kv.delete('b');
    expect((await kv.get('a', { revision })).text()).toBe('old');
    expect(await keysOf(kv.scan({ prefix: '' }, { revision }))).toEqual(['a', 'b']);
    expect(await kv.count({ prefix: '' }, { revision: revision - 1 })).toBe(0);
    expect(await failureOf(kv.get('a', { revision: last.revision + 1 }))).toBe('FUTURE_REVISION');

    await kv.compact(revision + 1);
    expect(await failureOf(kv.get('a', { revision }))).toBe('COMPACTED');
    expect((await kv.get('b', { revision: revision + 1 })).text()).toBe('old');
  });
});
