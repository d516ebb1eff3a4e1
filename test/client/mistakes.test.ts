import { expect, test } from 'vitest';
import { GroupHost } from '../../src/framework/group-host/index.ts';
import { RaftNode } from '../../src/framework/raft-node/index.ts';
import { connect, Engine, open } from '../../src/index.ts';
import { warnOnce } from '../../src/platform/warnings.ts';
import { counter } from '../framework/hosts.ts';
import { useQuickScrypt } from '../support/quick-scrypt.ts';
import { startCluster, untilTestEnds } from '../support/scratch.ts';
import { recordWarnings } from '../support/warnings.ts';

useQuickScrypt();

async function start(options = {}) {
  const engine = untilTestEnds(await Engine.start({ storage: 'memory', ...options }));
  return { engine, kv: engine.client() };
}

test('an unknown option is warned of once, by its nearest name, and the call goes ahead', async () => {
  const { kv } = await start();
  const warnings = recordWarnings();
  await kv.put('a', '1', { ttl: 5 });
  await kv.put('b', '2', { ttl: 5 });
  expect((await kv.get('a')).expiresAtMs).toBeUndefined();
  expect(warnings()).toEqual([
    expect.stringMatching(/^put\(\) has no option "ttl", and ignores it\. Did you mean ttlMs\?/),
  ]);
});

test.each([
  ['TTL', 'ttlMs'],
  ['ttl_ms', 'ttlMs'],
  ['ttlSeconds', 'ttlMs'],
  ['leaseId', 'lease'],
  ['timeout', 'timeoutMs'],
  ['abortSignal', 'signal'],
  ['singal', 'signal'],
])('%s is taken for a slip of %s', async (given, meant) => {
  const { kv } = await start();
  const warnings = recordWarnings();
  await kv.put('a', '1', { [given]: 5 });
  expect(warnings()).toEqual([expect.stringContaining(`Did you mean ${meant}?`)]);
});

test('a local cluster warns of an option that is for its engines', async () => {
  const warnings = recordWarnings();
  await startCluster({ nodes: 1, quotaBytes: 2 ** 20 });
  expect(warnings()).toEqual([expect.stringContaining('has no option "quotaBytes"')]);
});

test('a logger that throws is warned of once, and the node goes on', async () => {
  const warnings = recordWarnings();
  const fail = () => {
    throw new Error('the stream has ended');
  };
  const { kv } = await start({ logger: { debug: fail, info: fail, warn: fail, error: fail } });
  expect(await kv.put('a', '1')).toMatchObject({ revision: expect.any(Number) });
  expect(warnings()).toEqual([expect.stringContaining('the stream has ended')]);
});

test('options that are not a plain object are warned of, and real ones are not', async () => {
  const { kv } = await start();
  const warnings = recordWarnings();
  const { signal } = new AbortController();
  await kv.put('a', '1', { ttlMs: 60_000, signal, timeoutMs: 5000 });
  await kv.withLock('job', () => {}, { signal });
  await kv.put('a', '1', 5000);
  await kv.get('a', 'eventual');
  await kv.get('a', signal);
  expect(warnings()).toEqual([
    expect.stringContaining('put() was given a number for its options'),
    expect.stringContaining('get() was given a string for its options'),
    expect.stringContaining('get() was given an AbortSignal for its options'),
  ]);
});

test('every call warns once, under its own name', async () => {
  const { engine, kv } = await start({ listenClient: '127.0.0.1:0' });
  const all = { prefix: '' };
  const [lease, lock] = [await kv.leases.grant({ ttlMs: 60_000 }), await kv.lock('held')];
  const leadership = await kv.election('won').campaign('me');
  const session = await engine.client().session();
  const election = kv.election('won');
  const { access, cluster, leases } = kv;
  const argumentsOf = {
    connect: [[engine.clientAddress]],
    'engine.client': [],
    put: ['a', '1'],
    get: ['a'],
    getMany: [['a']],
    delete: ['a'],
    deleteRange: [{ prefix: 'a' }],
    compareAndSwap: ['a', undefined, '1'],
    txn: [{}],
    scan: [all],
    count: [all],
    watch: [all],
    compact: [1],
    session: [],
    lock: ['one'],
    tryLock: ['two'],
    withLock: ['three', () => {}],
    locks: [],
    refresh: [undefined],
    'session.close': [],
    'leases.grant': [],
    'leases.list': [],
    'lease.keepAlive': [],
    'lease.status': [],
    'lease.revoke': [],
    'lock.release': [],
    'election.leader': [],
    'election.observe': [],
    'leadership.proclaim': ['still me'],
    'leadership.resign': [],
    'election.campaign': ['me again'],
    'cluster.status': [],
    'cluster.members': [],
    'cluster.watchMembership': [],
    'cluster.backup': [],
    'cluster.clearAlarms': [],
    'cluster.add': [{ peerAddress: '' }],
    'cluster.changeAddress': [9, ''],
    ...Object.fromEntries(
      ['drain', 'undrain', 'remove', 'promote', 'demote', 'transferLeadership'].map((name) => [
        `cluster.${name}`,
        [9],
      ]),
    ),
    'access.status': [],
    'access.addRole': ['reader'],
    register: ['', ''],
    login: ['', ''],
    logout: [],
  };
  const owners = { engine, session, leases, lease, lock, election, leadership, cluster, access };
  const warnings = recordWarnings();
  for (const [call, given] of Object.entries(argumentsOf)) {
    const [method, owner] = call.split('.').reverse();
    const target = call === 'connect' ? { connect } : (owners[owner] ?? kv);
    const result = await Promise.resolve(target[method](...given, { stray: 1 })).catch(() => {});
    if (method === 'observe' || method === 'backup')
      await result.next().then(() => result.return());
    if (call === 'connect') await result.close();
  }
  expect(warnings().map((message) => message.split('() has no option "stray"')[0])).toEqual(
    Object.keys(argumentsOf),
  );
});

test('a transaction with an unknown name is refused, with the nearest one', async () => {
  const { kv } = await start();
  await expect(kv.txn({ do: [{ put: 'a', value: '1', ttl: 5 }] })).rejects.toThrow(
    'Did you mean ttlMs?',
  );
  await expect(kv.txn({ if: [{ key: 'a', modRevision: 1 }] })).rejects.toThrow(
    'Did you mean revision?',
  );
  expect(await kv.get('a')).toBeUndefined();
});

test('options after the directory do not pass in silence', async () => {
  const warnings = recordWarnings();
  untilTestEnds(await Engine.start({ storage: 'memory' }, { watch: false }));
  expect(warnings()).toEqual([expect.stringContaining('ignores its second argument')]);
  await expect(open({ storage: 'memory' }, { user: 'app', password: 'x' })).rejects.toThrow(
    'takes one argument',
  );
});

test('something else in the place of a function is refused at once', async () => {
  const { engine, kv } = await start();
  expect(() => engine.client({ onSessionLost: 'exit' })).toThrow('must be a function');
  await expect(kv.withLock('job', { timeoutMs: 5 }, () => {})).rejects.toThrow('then a function');
});

test('the calls to a state machine warn too', async () => {
  const node = untilTestEnds(await RaftNode.start({ storage: 'memory', stateMachine: counter() }));
  const host = untilTestEnds(await GroupHost.start({ storage: 'memory', stateMachine: counter }));
  const warnings = recordWarnings();
  await node.propose(1, { timeout: 5 });
  await node.read(() => {}, { consistancy: 'lease' });
  const group = await host.createGroup('g', { replication: 1 });
  await group.propose(1, { timeout: 5 });
  expect(warnings().map((text) => /^(\S+)\(.*Did you mean (\w+)/.exec(text)?.slice(1))).toEqual([
    ['propose', 'timeoutMs'],
    ['read', 'consistency'],
    ['createGroup', 'replicationFactor'],
    ['group.propose', 'timeoutMs'],
  ]);
});

test('the warnings have a bound, and the last one says so', async () => {
  const warnings = recordWarnings();
  for (let at = 0; at < 1000; at++) warnOnce('KEELSON_UNKNOWN_OPTION', `${at}`, () => 'Wrong.');
  expect(warnings()).toHaveLength(256);
  expect(warnings().at(-1)).toMatch(/ no further warnings\.$/);
});

test('a warning shows only the start of a long name', async () => {
  const { kv } = await start();
  const warnings = recordWarnings();
  await kv.get('a', { ['x'.repeat(1000)]: 1 });
  expect(warnings()).toEqual([expect.stringMatching(/^.{100,300}$/)]);
});
