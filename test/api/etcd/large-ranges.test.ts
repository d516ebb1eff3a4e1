import { describe, expect, test } from 'vitest';
import { base64, startNode } from './support.ts';

const ALL = { key: base64('k'), range_end: base64('l') };

test('ranges of more than 64 MiB are served, in any order, in transactions, and several at once', async () => {
  const { kv, wire } = await startNode({ storage: 'memory', dataDir: undefined });
  const values = Array.from({ length: 70 }, (_, at) => Buffer.alloc(1_000_000, 200 - at));
  for (const [at, value] of values.entries()) await kv.put(`k${100 + at}`, value);
  const expected = values.map((value) => value.toString('base64'));
  const holds = ({ kvs, count, more }, order) =>
    count === '70' && !more && order.every((value, at) => kvs[at].value === value);

  const [plain, sorted, inTxn] = await Promise.all([
    wire.call('KV/Range', ALL),
    wire.call('KV/Range', { ...ALL, sort_target: 'Value', sort_order: 'Ascend' }),
    wire.call('KV/Txn', { success: [{ request_txn: { success: [{ request_range: ALL }] } }] }),
  ]);
  expect(holds(plain, expected)).toBe(true);
  expect(holds(sorted, expected.toReversed())).toBe(true);
  expect(holds(inTxn.responses[0].response_txn.responses[0].response_range, expected)).toBe(true);
  expect((await wire.post('kv/range', ALL)).error).toContain('the limit is 67108864');
});

describe.each([[false], [true]])('with keysOnDisk %s', (keysOnDisk) => {
  test('a range gives over gRPC just what it gives as JSON, which is encoded another way', async () => {
    const { wire } = await startNode({ keysOnDisk });
    const leases = ['0', '1', '-5', '9223372036854775807'];
    for (const ID of leases.slice(1)) await wire.call('Lease/LeaseGrant', { ID, TTL: 600 });
    const lengths = [0, 1, 100, 127, 128, 4095, 16_384, 70_000, 140_000];
    for (let at = 0; at < 140; at++) {
      const value = base64('\xff'.repeat(lengths[at % lengths.length]));
      const key = base64(`k${'\xfe'.repeat((at % 20) * 9)}`);
      await wire.call('KV/Put', { key, value, lease: leases[at % 4] });
    }
    const ranges = [{}, { limit: 3 }, { keys_only: true }, { count_only: true }, { revision: 9 }];
    const operations = ranges.map((each) => ({ request_range: { ...ALL, ...each } }));
    const failure = [...operations, { request_range: { key: ALL.key } }];
    const txn = { compare: [{ key: ALL.key, version: 0 }], success: operations, failure };
    for (const { request_range: range } of operations)
      expect(await wire.call('KV/Range', range)).toEqual(await wire.post('kv/range', range));
    expect(await wire.call('KV/Txn', txn)).toEqual(await wire.post('kv/txn', txn));
  });
});
