import { expect, test } from 'vitest';
import { connect } from '../../../src/client/index.ts';
import { Engine } from '../../../src/index.ts';
import { PATIENT, startCluster as startNodes } from '../../framework/hosts.ts';
import { scratchAuthority } from '../../support/certificates.ts';
import { fastForward, quickCluster, useFastForward } from '../../support/fast-forward.ts';
import { http } from '../../support/http.ts';
import { useQuickScrypt } from '../../support/quick-scrypt.ts';
import { startCluster, startEngine, untilTestEnds } from '../../support/scratch.ts';

useFastForward();
useQuickScrypt();

/** The calls that the page makes. A failure is its code and message. */
const callsOf =
  (address, token) =>
  async (name, input = {}) => {
    const headers = token ? { 'keelson-token': token } : {};
    const answer = await http(address, `/api/${name}`, { body: JSON.stringify(input), headers });
    return JSON.parse(answer.text);
  };

async function oneNode() {
  const engine = await startEngine({ storage: 'memory', listenClient: '127.0.0.1:0' });
  return { client: engine.client(), call: callsOf(engine.clientAddress) };
}

test('keys come a page at a time, with binary keys whole and long values cut short', async () => {
  const { client, call } = await oneNode();
  await Promise.all(Array.from({ length: 100 }, (_, n) => client.put(`a/${100 + n}`, '')));
  await client.put(Uint8Array.of(97, 47, 255), 'x'.repeat(1000));
  await client.put('b', '');

  const first = await call('keys', { prefix: 'a/' });
  expect([first.items.length, first.hasMore]).toEqual([100, true]);
  expect(await call('keys', { prefix: 'a/', after: first.items.at(-1).key })).toMatchObject({
    items: [{ key: 'a/\xff', value: 'x'.repeat(200), valueBytes: 1000 }],
    hasMore: false,
  });
  expect((await call('get', { key: 'a/\xff' })).item.value).toHaveLength(1000);
});

test('an edit keeps the lease of its key, and never overwrites what it has not seen', async () => {
  const { client, call } = await oneNode();
  const lease = await client.leases.grant({ ttlMs: 600_000 });
  const { revision } = await client.put('a', 'old', { lease });
  await call('put', { key: 'a', value: 'new', revision, ttlMs: 0 });

  const stale = { code: 'STALE_OPERATION' };
  expect(await call('put', { key: 'a', value: 'late', revision, ttlMs: 0 })).toMatchObject(stale);
  expect(await call('put', { key: 'a', value: 'anew', revision: 0, ttlMs: 0 })).toMatchObject(
    stale,
  );
  expect(await call('delete', { key: 'a', revision })).toMatchObject(stale);
  const entry = await client.get('a');
  expect([entry.text(), entry.lease]).toEqual(['new', lease.id]);
});

test.each([
  ['get', { key: 1 }, 'key'],
  ['get', { key: '\u0100' }, 'one byte'],
  ['get', null, 'body'],
  ['revoke', { lease: '9223372036854775808' }, 'not the id of a lease'],
  ['put', { key: '', value: '', revision: 0, ttlMs: 0 }, 'empty'],
])('%s refuses %j', async (name, input, reason) => {
  const { call } = await oneNode();
  expect(await call(name, input)).toEqual({
    code: 'INVALID_REQUEST',
    message: expect.stringContaining(reason),
  });
});

test('any node reports on all of them, and cannot stop one', async () => {
  const cluster = await quickCluster();
  const leader = await cluster.leader();
  const [asked, stopped] = cluster.engines.filter((engine) => engine !== leader);
  const call = callsOf(asked.clientAddress);
  const reporting = async () =>
    (await call('cluster')).nodes.flatMap(({ report }) => report?.status.id ?? []);
  await expect.poll(reporting).toEqual([1, 2, 3]);
  await stopped.stop();
  await expect.poll(reporting).toEqual([asked.id, leader.id].sort());
  expect(await call('control', { id: 1, action: 'stop' })).toMatchObject({
    message: 'There is no such path',
  });
});

test('under mutual TLS one port serves gRPC and HTTP, and the nodes report to each other', async () => {
  const { ca, caFile, issue } = await scratchAuthority();
  const { cert, key, certFile, keyFile } = await issue();
  const { endpoints } = await quickCluster({
    nodes: 2,
    engine: { certFile, keyFile, clientCaFile: caFile },
  });
  const tls = { ca, cert, key };
  await untilTestEnds(await connect(endpoints, { tls })).put('a', '1');

  const asBrowser = { ...tls, ALPNProtocols: ['h2', 'http/1.1'], body: '' };
  const keyCounts = async () => {
    const { nodes } = JSON.parse((await http(endpoints[0], '/api/cluster', asBrowser)).text);
    return nodes.map(({ report, problem }) => problem ?? report.status.keyCount);
  };
  await expect.poll(keyCounts).toEqual([1, 1]);
  await expect(http(endpoints[0], '/livez', { ca })).rejects.toThrow();
});

test('the pages of a sharded store leave out no key, however unevenly its shards fill them', async () => {
  const engine = await startEngine({ storage: 'memory', listenClient: '127.0.0.1:0', shards: 3 });
  const keys = Array.from({ length: 150 }, (_, n) => `k${100 + n}`);
  const client = engine.client({ timeoutMs: 30_000 });
  await Promise.all(keys.map((key, n) => client.put(key, n === 7 ? 'x'.repeat(1024 * 1024) : '')));
  const listed = [];
  for (let hasMore = true; hasMore; ) {
    const page = await callsOf(engine.clientAddress)('keys', { prefix: '', after: listed.at(-1) });
    listed.push(...page.items.map(({ key }) => key));
    hasMore = page.hasMore;
  }
  expect(listed).toEqual(keys);
});

test('with access control on, each call needs a login, and the login only what its roles allow', async () => {
  const cluster = await quickCluster({ nodes: 1, console: true });
  const { access } = cluster.client();
  for (const user of ['root', 'reader']) {
    await access.addUser(user, 'secret');
    await access.addRole(user);
    await access.grantRole(user, user);
  }
  await access.grantPermission('reader', { keys: { prefix: 'a/' }, right: 'read' });
  await access.enable();

  const { host } = new URL(cluster.consoleUrl);
  const denied = { code: 'PERMISSION_DENIED' };
  const anonymous = callsOf(host);
  for (const name of ['cluster', 'sessions', 'count'])
    expect(await anonymous(name)).toMatchObject(denied);
  expect(await anonymous('keys', { prefix: 'a/' })).toMatchObject(denied);
  expect(await anonymous('control', { id: 1, action: 'stop' })).toMatchObject(denied);
  expect(await callsOf(cluster.endpoints[0])('cluster')).toMatchObject(denied);

  const { token, lease } = await anonymous('login', {
    user: 'reader',
    password: 'secret',
    isPublic: true,
  });
  const reader = callsOf(host, token);
  expect(await reader('keys', { prefix: 'a/' })).toEqual({ items: [], hasMore: false });
  expect(await reader('changes', { prefix: '', positions: [] })).toMatchObject(denied);
  expect(await reader('put', { key: 'a/1', value: '', revision: 0, ttlMs: 0 })).toMatchObject(
    denied,
  );
  await reader('revoke', { lease });
  expect(await reader('cluster')).toMatchObject({ code: 'UNKNOWN_USER' });
});

test('a sharded store gives a whole login while group 0 has no leader', async () => {
  const shared = { shards: 1, replicationFactor: 1, listenClient: '127.0.0.1:0' };
  const [home, other] = (await fastForward(startNodes(Engine.start, 2, shared))).nodes;
  await home.client(PATIENT).register('ann', 'secret');
  await other.stop({ handOver: false });
  const leaderId = async () => (await home.client().cluster.status()).leaderId;
  await fastForward(expect.poll(leaderId, { timeout: 20_000 }).toBeUndefined());
  const credentials = { user: 'ann', password: 'secret', isPublic: false };
  const { token } = await callsOf(home.clientAddress)('login', credentials);
  const call = callsOf(home.clientAddress, token);
  expect(await call('keys', { prefix: '' })).toEqual({ items: [], hasMore: false });
});

test('an isolated leader is replaced, keeps its old counter, and catches up when reconnected', async () => {
  const cluster = await quickCluster({ console: true });
  const call = callsOf(new URL(cluster.consoleUrl).host);
  const { id } = await cluster.leader();
  const counter = async () => (await call('cluster')).nodes[id - 1].local.counter;
  cluster.isolate(id);
  expect((await fastForward(cluster.leader())).id).not.toBe(id);
  await Promise.all([call('count'), call('count'), call('count')]);
  await expect.poll(counter).toBe('0');
  cluster.reconnect(id);
  await fastForward(cluster.leader());
  await expect.poll(counter).toBe('3');
});

test('restarts take turns, and none outlives the cluster', async () => {
  const cluster = await quickCluster({ nodes: 1 });
  await Promise.all([cluster.restart(1), cluster.restart(1)]);
  const late = cluster.restart(1).catch((error) => error);
  await cluster.stop();
  expect(await late).toMatchObject({ code: 'CLOSED' });
  expect(cluster.engines[0].isStopped).toBe(true);
});

test('the console of a local cluster listens on loopback only', async () => {
  await expect(startCluster({ nodes: 1, console: '0.0.0.0:0' })).rejects.toThrow('loopback');
});
