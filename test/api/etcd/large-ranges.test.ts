import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { KVService } from '../../../src/protocol/generated/etcd_kv.ts';
import { decode, encode } from '../../../src/protocol/protobuf/protobuf.ts';
import { frame } from '../../../src/rpc/grpc/framing.ts';
import { base64, openCall, sessionTo, startNode } from './support.ts';

const ALL = { key: base64('k'), range_end: base64('l') };

test('ranges of more than 64 MiB are served, in any order, in transactions, and several at once', async () => {
  const { address, kv, wire } = await startNode();
  const values = Array.from({ length: 68 }, (_, at) => Buffer.alloc(1_000_000, 200 - at));
  for (const [at, value] of values.entries()) await kv.put(`k${100 + at}`, value);
  const holds = ({ kvs, count, more }, order) =>
    count === 68 && !more && order.every((value, at) => kvs[at].value === value.toString('latin1'));
  // A gRPC library takes seconds over replies of this size.
  const call = async ({ path, request, response }, message) => {
    const session = sessionTo(`http://${address}`, {
      settings: { initialWindowSize: 2 ** 22, maxFrameSize: 2 ** 20 },
    });
    await once(session, 'connect');
    session.setLocalWindowSize(2 ** 22);
    const chunks = await openCall(session, path)
      .end(frame(encode(request, message)))
      .toArray();
    return decode(response, Buffer.concat(chunks).subarray(5));
  };

  const range = { key: 'k', rangeEnd: 'l' };
  const sorted = { requestRange: { ...range, sortTarget: 'value', sortOrder: 'ascend' } };
  const [plain, inTxn] = await Promise.all([
    call(KVService.Range, range),
    call(KVService.Txn, { success: [{ requestTxn: { success: [sorted] } }] }),
  ]);
  expect(holds(plain, values)).toBe(true);
  const { responseRange } = inTxn.responses[0].responseTxn.responses[0];
  expect(holds(responseRange, values.toReversed())).toBe(true);
  expect((await wire.post('kv/range', ALL)).error).toContain('the limit is 67108864');
});

describe.each([[false], [true]])('with keysOnDisk %s', (keysOnDisk) => {
  test('a range gives over gRPC just what it gives as JSON, which is encoded another way', async () => {
    const { kv, wire } = await startNode({ keysOnDisk });
    const leases = ['0', '1', '-5', '9223372036854775807'];
    for (const ID of leases.slice(1)) await wire.call('Lease/LeaseGrant', { ID, TTL: 600 });
    const lengths = [0, 1, 100, 127, 128, 4095, 16_384, 70_000, 140_000];
    // So that revisions take two bytes.
    await Promise.all(Array.from({ length: 100 }, () => kv.put('other', '')));
    for (let at = 0; at < 40; at++) {
      const value = base64('\xff'.repeat(lengths[at % lengths.length]));
      const key = base64(`k${'\xfe'.repeat((at % 20) * 9)}`);
      await wire.call('KV/Put', { key, value, lease: leases[at % 4] });
    }
    const ranges = [{}, { limit: 3 }, { keys_only: true }, { count_only: true }, { revision: 109 }];
    const operations = ranges.map((each) => ({ request_range: { ...ALL, ...each } }));
    const failure = [...operations, { request_range: { key: ALL.key } }];
    const txn = { compare: [{ key: ALL.key, version: 0 }], success: operations, failure };
    for (const { request_range: range } of operations)
      expect(await wire.call('KV/Range', range)).toEqual(await wire.post('kv/range', range));
    expect(await wire.call('KV/Txn', txn)).toEqual(await wire.post('kv/txn', txn));
  });
});
