import { hostname } from 'node:os';
import { expect, test } from 'vitest';
import { checkLimits, DEFAULT_LIMITS } from '../../src/protocol/limits.ts';
import { Replica } from '../kv/replica.ts';
import { keyIn, shardedStory } from '../shard/stage.ts';
import { useQuickScrypt } from '../support/quick-scrypt.ts';
import { startEngine } from '../support/scratch.ts';

useQuickScrypt();

const start = (options) => startEngine({ storage: 'memory', ...options });
const labelsOf = async (kv) => (await kv.locks()).map(({ label }) => label).sort();

test("a lock shows its holder's label: by default the host and process, and none for ''", async () => {
  const engine = await start();
  const [usual, named] = [engine.client(), engine.client({ sessionLabel: 'reports ⚓' })];
  const held = await usual.lock('a');
  await engine.client({ sessionLabel: '' }).lock('b');
  const next = named.lock('a');
  expect(await labelsOf(usual)).toEqual([`${hostname()} (pid ${process.pid})`, undefined]);
  await held.release();
  await next;
  expect(await labelsOf(usual)).toEqual(['reports ⚓', undefined]);
});

test('the session of a login has the label', async () => {
  const kv = (await start()).client({ sessionLabel: 'till 3' });
  await kv.register('cashier', 'secret');
  await kv.login('cashier', 'secret');
  await kv.lock('drawer');
  expect(await labelsOf(kv)).toEqual(['till 3']);
  const [session] = await kv.leases.list();
  expect(await session.status()).toMatchObject({ label: 'till 3' });
});

test('a label has at most 256 bytes, for the client and for the node', async () => {
  const engine = await start();
  const longest = 'é'.repeat(128);
  await engine.client({ sessionLabel: longest }).lock('a');
  expect(await labelsOf(engine.client())).toEqual([longest]);
  const label = `${longest}!`;
  expect(() => engine.client({ sessionLabel: label })).toThrow('257 bytes; the limit is 256');
  expect(() => engine.client({ sessionLabel: 7 })).toThrow('sessionLabel must be a string');
  const login = { type: 'login', user: 'u', password: 'p', token: 't'.repeat(32) };
  for (const request of [{ type: 'grantLease' }, login])
    expect(checkLimits({ ...request, ttlMs: 1, label }, DEFAULT_LIMITS).message).toContain('257');
});

test('at version 1 a session opens without its label', async () => {
  const kv = (await start({ maxClusterVersion: 1 })).client({ sessionLabel: 'early' });
  await kv.lock('a');
  expect(await labelsOf(kv)).toEqual([undefined]);
});

test('at version 1 a replica comes to the state of one that knows no labels', () => {
  const [labelled, plain] = ['early', undefined].map((label) => {
    const replica = Object.assign(new Replica(), { version: 1 });
    const user = { user: 'u', password: 'p' };
    replica.apply({ request: { type: 'grantLease', ttlMs: 1000, label } });
    replica.apply({ request: { type: 'changeAccess', action: 'registerUser', ...user } });
    replica.apply({ request: { type: 'login', ...user, token: 't', ttlMs: 1000, label } });
    expect(replica.store.state.leases.bytes).toBe(2 * 512);
    return replica.snapshot;
  });
  expect(labelled).toEqual(plain);
});

test('a label counts against the quota, through a renewal and a snapshot, until its lease ends', () => {
  const replica = new Replica();
  const lease = '1';
  replica.apply({ request: { type: 'grantLease', lease, ttlMs: 1000, label: '⚓' } });
  replica.apply({ request: { type: 'renewLease', lease } });
  expect(replica.store.state.bytes).toBe(512 + 3);
  replica.reload();
  expect(replica.store.state.leases.byId.get(lease).label).toBe('⚓');
  expect(replica.store.state.bytes).toBe(512 + 3);
  replica.apply({ request: { type: 'revokeLease', lease } });
  expect(replica.store.state.bytes).toBe(0);
});

test('each shard shows the label, and a simulated client has none of this machine', () =>
  shardedStory({}, async ({ remote }) => {
    const kv = remote({ sessionLabel: 'everywhere' });
    for (const shard of [1, 2, 3]) await kv.lock(keyIn(shard));
    await remote().lock('unlabelled');
    expect(await labelsOf(kv)).toEqual([...Array(3).fill('everywhere'), undefined]);
  }));
