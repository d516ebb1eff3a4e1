// Requests that are each within the limits, and that add up to more than a node should hold or send.
import { expect, test } from 'vitest';
import { FOREVER } from '../../src/base/wait.ts';
import { checkRoomForLeases } from '../../src/kv/serving/writes.ts';
import { HEAP_BYTES } from '../../src/platform/memory.ts';
import { MAX_RESPONSE_BYTES } from '../../src/protocol/limits.ts';
import { putRequest } from '../../src/protocol/requests.ts';
import { shardTableOf } from '../../src/shard/directory/directory.ts';
import { routeOf } from '../../src/shard/store/routing.ts';
import { keyIn, SHARDS } from '../shard/stage.ts';
import { startEngine } from '../support/scratch.ts';
import { Replica } from './replica.ts';

const MIB = 2 ** 20;
const LARGE = 'x'.repeat(MIB);
const splitOf = (request) => routeOf(request, shardTableOf(SHARDS), SHARDS);

test('the retry of a write whose result is no longer held ends, though it has no deadline', async () => {
  const kv = (await startEngine({ storage: 'memory' })).client();
  await kv.put('large', LARGE);
  const write = (sequence) => {
    const keys = Array(33).fill('large');
    const success = [putRequest('count', ''), { type: 'get', keys, revision: 0 }];
    const id = { client: 'one', sequence, oldestPending: 1, sinceIndex: 0 };
    const request = { type: 'txn', conditions: [], success, failure: [] };
    return kv.scope.context.caller.call(request, FOREVER, undefined, id);
  };
  for (const sequence of [1, 2]) await write(sequence);
  await expect(write(1)).rejects.toMatchObject({
    code: 'OUTCOME_UNKNOWN',
    message: expect.stringMatching(/^The write has been applied/),
  });
  expect((await kv.get('count')).version).toBe(2);
});

test('the names of locks count against the heap, until they are released', () => {
  const replica = new Replica();
  // As on a node with so many shards that each has room for 10,000 bytes.
  const options = { shares: () => HEAP_BYTES / 4 / 10_000 };
  const check = () => checkRoomForLeases({ options, store: replica.store });
  const claim = { key: 'x'.repeat(8000), claim: 'a' };
  replica.apply({ request: { type: 'grantLease', lease: '1', ttlMs: 1000 } });
  replica.apply({ request: { type: 'lock', ...claim, lease: '1' } });
  replica.reload();
  expect(check).toThrow('JavaScript heap');
  replica.apply({ request: { type: 'unlock', ...claim } });
  expect(check).not.toThrow();
});

test('a get from several shards has the limit of one response', () => {
  const { merge } = splitOf({ type: 'get', keys: [keyIn(1), keyIn(2)], revision: 0 });
  const part = (count) => ({ type: 'get', found: Array(count).fill({ key: 'k', value: LARGE }) });
  expect(merge([part(31), part(32)]).found).toHaveLength(63);
  expect(() => merge([part(33), part(32)])).toThrow(`the limit is ${MAX_RESPONSE_BYTES}`);
});

test('a list of locks with long names stops at the limit of one response', () => {
  const part = { type: 'listLocks', locks: Array(40).fill({ key: LARGE }) };
  expect(splitOf({ type: 'listLocks' }).merge([part, part]).locks.length).toBe(63);
});
