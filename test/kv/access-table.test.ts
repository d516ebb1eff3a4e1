import { once } from 'node:events';
import { expect, test } from 'vitest';
import { codeOfNumber } from '../../src/base/errors.ts';
import { bytes, plainClient, RPC_NAMES } from '../api/native/plain-grpc.ts';
import { useQuickScrypt } from '../support/quick-scrypt.ts';
import { startEngine } from '../support/scratch.ts';

useQuickScrypt();

const [OK, DENIED, NO_LEASE, ENDED] = ['OK', 'PERMISSION_DENIED', 'UNKNOWN_LEASE', 'UNKNOWN_USER'];
const [KEY, LOCK, LEASE, CLAIM] = [bytes('hidden-key'), bytes('hidden-lock'), '7', 'the claim'];
const range = { start: bytes('h'), end: bytes('i') };
const value = bytes('changed');

/**
 * Each RPC, aimed at what root has in the public namespace. The outcomes are those with no login,
 * for a user with no role, for a user in its own namespace, and with a token that has expired.
 */
const TABLE = {
  Put: [{ key: KEY, value }, DENIED, DENIED, OK, ENDED],
  Get: [{ keys: [KEY] }, DENIED, DENIED, OK, ENDED],
  Scan: [{ range }, DENIED, DENIED, OK, ENDED],
  Delete: [{ key: KEY, wantsPrevious: true }, DENIED, DENIED, OK, ENDED],
  DeleteRange: [{ range, wantsPrevious: true }, DENIED, DENIED, OK, ENDED],
  Txn: [{ success: [{ scan: { range } }, { delete: { key: KEY } }] }, DENIED, DENIED, OK, ENDED],
  CompareAndSwap: [{ key: KEY, expected: bytes('hidden'), value }, DENIED, DENIED, OK, ENDED],
  Increment: [{ key: bytes('count'), amount: 1 }, DENIED, DENIED, OK, ENDED],
  Compact: [{ revision: 2 }, DENIED, DENIED, DENIED, ENDED],
  Changes: [{ range, fromRevision: 1 }, DENIED, DENIED, OK, ENDED],
  GrantLease: [{ ttlMs: 600_000 }, DENIED, OK, OK, ENDED],
  RenewLease: [{ lease: LEASE }, DENIED, DENIED, NO_LEASE, ENDED],
  RevokeLease: [{ lease: LEASE }, DENIED, DENIED, NO_LEASE, ENDED],
  InspectLease: [{ lease: LEASE, wantsKeys: true }, DENIED, DENIED, NO_LEASE, ENDED],
  ListLeases: [{}, DENIED, OK, OK, ENDED],
  Lock: [{ key: LOCK, claim: 'other', lease: LEASE, waits: true }, DENIED, DENIED, NO_LEASE, ENDED],
  Unlock: [{ key: LOCK, claim: 'a guess' }, DENIED, OK, OK, ENDED],
  Proclaim: [{ key: LOCK, claim: CLAIM, value }, DENIED, DENIED, 'LOCK_LOST', ENDED],
  AwaitClaim: [
    { key: LOCK, claim: CLAIM, known: 'CLAIM_STATE_WAITING' },
    DENIED,
    DENIED,
    OK,
    ENDED,
  ],
  ListLocks: [{}, DENIED, OK, OK, ENDED],
  Login: [{ user: 'other', password: 'secret', ttlMs: 600_000 }, OK, OK, OK, OK],
  ChangeAccess: [{ action: 'ACCESS_ACTION_DISABLE' }, DENIED, DENIED, DENIED, ENDED],
  DescribeAccess: [{}, OK, OK, OK, ENDED],
  Status: [{}, DENIED, OK, OK, ENDED],
  ChangeMembers: [{ action: 'MEMBER_ACTION_TRANSFER', id: 1 }, DENIED, DENIED, DENIED, ENDED],
  Membership: [{}, DENIED, OK, OK, ENDED],
  Backup: [{}, DENIED, DENIED, DENIED, ENDED],
  Hash: [{}, DENIED, DENIED, DENIED, ENDED],
  TakeSnapshot: [{}, DENIED, DENIED, DENIED, ENDED],
  ClearAlarms: [{}, DENIED, DENIED, DENIED, ENDED],
  ChangeAlarm: [{ alarm: { member: 1 } }, DENIED, DENIED, DENIED, ENDED],
  // Only a sharded store drains.
  Drain: [{}, ...Array(4).fill('INVALID_REQUEST')],
};

async function guardedStore() {
  const engine = await startEngine({
    storage: 'memory',
    listenClient: '127.0.0.1:0',
    // A new leader lets no lease end for two of these.
    electionTimeoutMs: 30,
    heartbeatMs: 10,
  });
  const { stub, call } = plainClient(engine.clientAddress);
  const login = async (user, fields) =>
    (await call('Login', { user, password: 'secret', ttlMs: 600_000, ...fields })).token;
  for (const user of ['root', 'other']) await engine.client().register(user, 'secret');
  const root = await login('root', { isPublic: true });
  const asRoot = (name, request) => call(name, request, { 'keelson-token': root });
  const expired = await login('root', { isPublic: true, ttlMs: 1 });
  await asRoot('ChangeAccess', { action: 'ACCESS_ACTION_ADD_ROLE', role: 'hidden-role' });
  await asRoot('ChangeAccess', { action: 'ACCESS_ACTION_ENABLE' });
  await asRoot('GrantLease', { lease: LEASE, ttlMs: 600_000 });
  await asRoot('Put', { key: KEY, value: bytes('hidden'), lease: LEASE });
  await asRoot('Lock', { key: LOCK, claim: CLAIM, lease: LEASE });
  const tokens = [
    undefined,
    await login('other', { isPublic: true }),
    await login('other'),
    expired,
  ];
  await expect.poll(async () => (await asRoot('Status', {})).status.leaseCount).toBe('4');
  return { stub, call, login, root, asRoot, tokens };
}

let lastNumber = 0;

/** The same request on the batching stream, which is the RPC `Calls`. */
async function streamed(stub, name, fields, token) {
  const number = ++lastNumber;
  const drawn = name === 'Login' ? { token: String(number).padEnd(32, 'x') } : {};
  const request = { [name.replace(/^./, (first) => first.toLowerCase())]: { ...fields, ...drawn } };
  const stream = stub.Calls().on('error', () => {});
  stream.write({
    items: [{ call: { number, request, token, id: { client: 'table', sequence: number } } }],
  });
  const [{ items }] = await once(stream, 'data');
  stream.cancel();
  const [{ failure, answer }] = items;
  const refusal = failure ?? answer.response.refusal;
  return refusal ? [codeOfNumber(refusal.code), refusal.message] : [OK, answer.response];
}

const asText = (answer) =>
  JSON.stringify(answer, (_, each) =>
    each?.type === 'Buffer' ? bytes(each.data).toString() : each,
  );

test('the table has every RPC of the schema', () => {
  expect([...Object.keys(TABLE), 'Calls'].sort()).toEqual(RPC_NAMES.toSorted());
});

test('a lease that waits for a lock is closed to a user who may not take that lock', async () => {
  const { call, asRoot, tokens } = await guardedStore();
  await asRoot('GrantLease', { lease: '8', ttlMs: 600_000 });
  await asRoot('Lock', { key: LOCK, claim: 'next', lease: '8', waits: true });
  const revoking = call('RevokeLease', { lease: '8' }, { 'keelson-token': tokens[1] });
  await expect(revoking).rejects.toMatchObject({ 'keelson-error': DENIED });
  expect(Number((await asRoot('ListLocks', {})).locks[0].waiters)).toBe(1);
});

/** After these, root's other calls would fail or would prove nothing. */
const LAST_FOR_ROOT = ['DeleteRange', 'Compact', 'RevokeLease', 'ChangeAlarm', 'ChangeAccess'];

test('each RPC shows and changes nothing for the wrong caller, and serves root', async () => {
  const { stub, call, login, root, asRoot, tokens } = await guardedStore();
  const unary = (name, request, token) =>
    call(name, request, { 'keelson-token': token }).then(
      (response) => [OK, response],
      (failure) => [failure['keelson-error'], failure.message],
    );
  const guarded = async () => [
    (await asRoot('Scan', { range })).found,
    await asRoot('ListLocks', {}),
    await asRoot('DescribeAccess', {}),
  ];
  for (const [name, [request, ...expected]] of Object.entries(TABLE)) {
    // A namespace in which no earlier row has left a key.
    await asRoot('ChangeAccess', {
      action: 'ACCESS_ACTION_ADD_USER',
      user: name,
      password: 'secret',
    });
    const callers = tokens.with(2, await login(name));
    const before = await guarded();
    for (const send of [unary, (...given) => streamed(stub, ...given)]) {
      const outcomes = await Promise.all(callers.map((token) => send(name, request, token)));
      expect(
        outcomes.map(([code]) => code),
        name,
      ).toEqual(expected);
      // An error may repeat a key that the caller named.
      const named = String(request.key ?? request.keys ?? (name === 'Txn' ? KEY : ''));
      for (const [code, answer] of outcomes)
        expect(code === OK ? asText(answer) : answer.replace(named, ''), name).not.toContain(
          'hidden',
        );
    }
    expect(await guarded(), name).toEqual(before);
  }
  const first = Object.keys(TABLE).filter((name) => !LAST_FOR_ROOT.includes(name));
  for (const name of [...first, ...LAST_FOR_ROOT]) {
    const [code] = await unary(name, TABLE[name][0], root);
    expect(code, name).toBe(name === 'Drain' ? 'INVALID_REQUEST' : OK);
  }
});
