import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DiskKeys } from '../../src/kv/disk/disk-keys.ts';
import { diskGeometryOf } from '../../src/kv/disk/geometry.ts';
import { RangeIndex } from '../../src/kv/serving/range-index.ts';
import { prefixRange } from '../../src/protocol/ranges.ts';
import { KeysFile } from '../../src/storage/keys/keys-file.ts';
import { Model } from './model.ts';
import { changesIn, Replica } from './replica.ts';
import { expectSame } from './same.ts';

const { constantFrom: oneOf } = fc;
const few = (item, maxLength) => fc.array(item, { maxLength });
const kind = (type, fields) => fc.record({ type: fc.constant(type), ...fields });

const KEYS = ['a', 'a\0', 'ab', 'b', '\xff'];
const key = oneOf(...KEYS);
const value = oneOf('', '1', '2');
const lease = oneOf('1', '2', '10');
const range = fc.record({ start: oneOf('', ...KEYS), end: oneOf(undefined, '', ...KEYS) });
const revision = fc.oneof(fc.constant(0), fc.nat(25));
const write = { key, value, lease: fc.oneof(fc.constant('0'), lease), ttlMs: oneOf(0, 0, 5, 20) };
const wantsPrevious = fc.constant(true);
const claim = { key: oneOf('a', 'lock'), claim: oneOf('x', 'y', 'z') };

const condition = fc.record({
  range,
  subject: oneOf('value', 'version', 'revision', 'createRevision', 'lease'),
  relation: oneOf('equal', 'notEqual', 'less', 'greater'),
  value,
  number: fc.nat(6),
  lease: write.lease,
});
const changes = [
  kind('put', { ...write, wantsPrevious }),
  kind('put', { ...write, wantsPrevious }),
  kind('delete', { key: fc.oneof(key, claim.key), wantsPrevious }),
  kind('deleteRange', { range, wantsPrevious }),
];
const reads = [
  kind('get', { keys: fc.array(key, { minLength: 1, maxLength: 3 }), revision }),
  kind('scan', { range, revision, limit: fc.nat(3), isReversed: fc.boolean() }),
];
const txnOf = (...steps) =>
  kind('txn', {
    conditions: few(condition, 2),
    success: few(fc.oneof(...steps), 4),
    failure: few(fc.oneof(...steps), 2),
  });
const txn = txnOf(...changes, ...reads, txnOf(...changes, ...reads));
const lock = kind('lock', { ...claim, lease, value, waits: oneOf(true, true, false) });
const grant = kind('grantLease', { lease, ttlMs: fc.constant(1000) });

const step = fc.record({
  owner: oneOf('public', 'public', 'public', 'private'),
  passedMs: fc.nat(3),
  reloads: oneOf(false, false, true),
  request: fc.oneof(
    ...[...changes, txn, txn, txn, lock, lock, lock, grant, grant],
    kind('compareAndSwap', { ...write, expected: fc.option(value, { nil: undefined }) }),
    kind('compact', { revision: fc.nat(12) }),
    kind('revokeLease', { lease }),
    kind('unlock', claim),
  ),
});

/** They are never written out, so no command has to wait. disk/ tests the rest. */
function unwrittenDiskKeys() {
  const geometry = { ...diskGeometryOf(512), flushRows: Infinity, flushBytes: Infinity };
  return new DiskKeys(new KeysFile({}, 'unwritten'), geometry, 'stamp');
}

function replicaWithUser(newKeys) {
  const replica = new Replica(newKeys);
  const user = { user: 'user', password: 'hash' };
  replica.apply({ request: { type: 'changeAccess', action: 'registerUser', ...user } });
  replica.apply({ request: { type: 'login', ...user, token: 'private', ttlMs: 1000 } });
  return replica;
}

/** What a watcher that had followed every change would hold. */
function mirrorOf({ changes }, space) {
  const mirror = new Map();
  for (const change of changes.filter((each) => each.space === space)) {
    expectSame(change.previous, mirror.get(change.key));
    if (change.entry) mirror.set(change.key, change.entry);
    else mirror.delete(change.key);
  }
  return [...mirror.keys()].sort().map((name) => mirror.get(name));
}

test('the index of watchers finds exactly the ranges that hold a key', () => {
  const text = fc.string({ unit: oneOf('\0', 'a', 'b', '\xff'), maxLength: 3 });
  const anyRange = fc.oneof(
    fc.record({ start: text, end: fc.option(text, { nil: undefined }) }),
    text.map(prefixRange),
  );
  const property = fc.property(few(anyRange, 20), text, (ranges, changed) => {
    const [index, found] = [new RangeIndex(), []];
    const items = ranges.map((each, place) => ({ range: each, place }));
    for (const item of items) index.add(item);
    index.forEachHolding(changed, (item) => found.push(item));
    const holds = ({ range: { start, end } }) =>
      start <= changed && (end === undefined || changed < end);
    expect(found.sort((a, b) => a.place - b.place)).toEqual(items.filter(holds));
  });
  fc.assert(property, { numRuns: 1000 });
});

test('a store answers as a plain model does, also after snapshots, in memory and on disk', () => {
  const property = fc.property(fc.array(step, { maxLength: 70, size: 'max' }), (steps) => {
    const [model, steady] = [new Model(), replicaWithUser()];
    const others = [replicaWithUser(), replicaWithUser(unwrittenDiskKeys)];
    for (const { owner, passedMs, reloads, request } of steps) {
      for (const each of [model, steady, ...others]) each.timeMs += passedMs;
      if (reloads) for (const reloaded of others) reloaded.reload();
      const command = { request, login: owner === 'private' ? owner : undefined };
      const response = steady.apply(command);
      expect({ response }).toMatchObject({ response: model.apply(owner, request) });
      for (const reloaded of others) expectSame(reloaded.apply(command), response);
    }
    expectSame(mirrorOf(steady, 0), model.entries('public'));
    expectSame(mirrorOf(steady, 1), model.entries('private'));

    const derived = ({ store: { state } }) => [
      state.bytes,
      state.keys.expiringCount,
      state.keys.due(Number.POSITIVE_INFINITY, 100),
      state.keys.historyBytes,
      changesIn(state.keys.history),
    ];
    for (const reloaded of others) {
      expectSame(reloaded.changes, steady.changes);
      expect(reloaded.snapshot.equals(steady.snapshot)).toBe(true);
      reloaded.reload();
      expectSame(derived(reloaded), derived(steady));
    }
  });
  fc.assert(property, { numRuns: 200 });
});
