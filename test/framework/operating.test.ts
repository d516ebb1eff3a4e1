import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { GroupHost } from '../../src/framework/group-host/index.ts';
import { RaftNode } from '../../src/framework/raft-node/index.ts';
import { connect } from '../../src/index.ts';
import { base64, duplex, wireTo } from '../api/etcd/support.ts';
import { scratchAuthority } from '../support/certificates.ts';
import { http, statusOf } from '../support/http.ts';
import { useQuickScrypt } from '../support/quick-scrypt.ts';
import { scratchDirectory, untilTestEnds } from '../support/scratch.ts';
import { counter, PATIENT, QUICK_ELECTIONS, startCluster, startHosts } from './hosts.ts';

useQuickScrypt();

const ANY_PORT = '127.0.0.1:0';
const NO_STORE = /runs an application's own state machine, and has no store of keys/;
const KINDS = {
  RaftNode: (options) => RaftNode.start({ stateMachine: counter(), ...options }),
  GroupHost: (options) => GroupHost.start({ stateMachine: counter, ...options }),
};

const clientOf = async (node, options) =>
  untilTestEnds(await connect([node.clientAddress], { ...PATIENT, ...options }));

async function askConsole(node, name, input = {}, token = undefined) {
  const headers = token ? { 'keelson-token': token } : {};
  const answer = await http(node.clientAddress, `/api/${name}`, {
    body: JSON.stringify(input),
    headers,
  });
  return JSON.parse(answer.text);
}

async function passwordFile(text) {
  const path = join(await scratchDirectory(), 'root.txt');
  await writeFile(path, text);
  return path;
}

describe.each(Object.entries(KINDS))('a %s', (_, start) => {
  const startOne = async (options) => {
    const node = untilTestEnds(await start({ storage: 'memory', ...options }));
    await node.waitReady();
    return node;
  };

  test('tells its status, its health and its metrics', async () => {
    const node = await startOne({ listenClient: ANY_PORT, listenMetrics: ANY_PORT });
    expect(await (await clientOf(node)).cluster.status()).toMatchObject({
      role: 'leader',
      isKeyless: true,
      listening: [node.clientAddress, node.metricsAddress],
      members: [{ id: 1, clientAddress: node.clientAddress }],
    });
    for (const address of [node.clientAddress, node.metricsAddress]) {
      for (const path of ['/livez', '/readyz', '/leader', '/health'])
        expect(await statusOf(address, path)).toBe(200);
      const { text } = await http(address, '/metrics');
      expect(text).toContain('keelson_cluster_version 2');
      expect(text).not.toContain('keelson_store_');
    }
    expect((await askConsole(node, 'cluster')).nodes[0].report.status.id).toBe(1);
    const { members } = await wireTo(node.clientAddress).call('Cluster/MemberList');
    expect(members).toHaveLength(1);
  });

  test('refuses each call about keys at once, and says why', async () => {
    const node = await startOne({ listenClient: ANY_PORT });
    const kv = await clientOf(node);
    const refusal = { code: 'INVALID_REQUEST', message: expect.stringMatching(NO_STORE) };
    const watch = async () => (await kv.watch('a')).next();
    for (const call of [
      () => kv.put('a', '1'),
      () => kv.get('a'),
      () => kv.lock('a'),
      () => kv.access.addUser('a', 'b'),
      watch,
    ])
      await expect(call()).rejects.toMatchObject(refusal);

    const [wire, key] = [wireTo(node.clientAddress), base64('a')];
    for (const method of ['KV/Range', 'KV/Put', 'KV/DeleteRange'])
      expect((await wire.call(method, { key })).error).toMatch(NO_STORE);
    expect((await wire.call('Lease/LeaseGrant', { TTL: 5 })).error).toMatch(NO_STORE);
    const watching = duplex(wire, 'Watch/Watch');
    watching.stream.write({ create_request: { key } });
    expect(JSON.stringify(await watching.next())).toMatch(NO_STORE);
    expect(await askConsole(node, 'keys', { prefix: '' })).toMatchObject(refusal);
  });
});

test("root's login holds on every node, and nobody else gets in", async () => {
  const rootPasswordFile = await passwordFile('open sesame\n');
  const { nodes } = await startCluster(KINDS.RaftNode, 3, {
    listenClient: ANY_PORT,
    rootPasswordFile,
  });
  const kv = await clientOf(nodes[0]);
  const denied = { code: 'PERMISSION_DENIED' };
  await expect(kv.cluster.status()).rejects.toMatchObject(denied);
  await expect(kv.cluster.remove(3)).rejects.toMatchObject(denied);
  await expect(kv.cluster.backup().next()).rejects.toMatchObject(denied);
  await expect(kv.login('root', 'guess')).rejects.toMatchObject({ code: 'WRONG_PASSWORD' });
  await expect(kv.login('app', 'open sesame')).rejects.toThrow('Its only user is root');
  expect(await askConsole(nodes[0], 'cluster', {}, 'made up')).toMatchObject({
    code: 'UNKNOWN_USER',
  });

  await kv.login('root', 'open sesame');
  for (const { id } of nodes) {
    await kv.cluster.transferLeadership(id);
    await expect.poll(async () => (await kv.cluster.status()).leaderId).toBe(id);
  }

  const credentials = { user: 'root', password: 'open sesame', isPublic: true };
  const { token } = await askConsole(nodes[0], 'login', credentials);
  const reporting = async () =>
    (await askConsole(nodes[0], 'cluster', {}, token)).nodes.map(({ report }) => report?.status.id);
  await expect.poll(reporting).toEqual([1, 2, 3]);

  const wire = wireTo(nodes[0].clientAddress);
  const login = await wire.call('Auth/Authenticate', { name: 'root', password: 'open sesame' });
  expect((await wire.call('Maintenance/Status')).error).toMatch('user name is empty');
  expect(await wire.call('Maintenance/Status', {}, { token: login.token })).toMatchObject({
    leader: '3',
  });
});

test('a password file that cannot be used stops the start', async () => {
  const options = {
    storage: 'memory',
    listenClient: ANY_PORT,
    rootPasswordFile: await passwordFile(''),
  };
  await expect(KINDS.RaftNode(options)).rejects.toThrow(/rootPasswordFile: it is empty/);
});

test('with clientCaFile, a certificate is the way in', async () => {
  const authority = await scratchAuthority();
  const [{ certFile, keyFile }, { cert, key }] = [await authority.issue(), await authority.issue()];
  const tls = { certFile, keyFile, clientCaFile: authority.caFile };
  const node = untilTestEnds(
    await KINDS.RaftNode({ storage: 'memory', listenClient: ANY_PORT, ...tls }),
  );
  const kv = await clientOf(node, { tls: { ca: authority.ca, cert, key } });
  expect((await kv.cluster.status()).id).toBe(1);
  await expect(clientOf(node, { tls: { ca: authority.ca }, timeoutMs: 300 })).rejects.toThrow();
});

test('a variable moves a port that the program asks for, and opens no other', async () => {
  const environment = { KEELSON_LISTEN_CLIENT: ANY_PORT, KEELSON_LISTEN_METRICS: 'localhost:0' };
  const node = untilTestEnds(
    await KINDS.RaftNode({ storage: 'memory', listenMetrics: ANY_PORT, environment }),
  );
  expect([node.clientAddress, node.metricsAddress]).toEqual([
    undefined,
    expect.stringMatching(/^localhost:/),
  ]);
});

test("an operator sees a GroupHost's groups, and drains a node", async () => {
  const { nodes } = await startHosts(2, {
    listenClient: ANY_PORT,
    replicationFactor: 1,
    ...QUICK_ELECTIONS,
  });
  await nodes[0].createGroup('orders', PATIENT);
  const { cluster } = await clientOf(nodes[0]);
  const holders = async () => (await cluster.status()).groups.flatMap(({ voters }) => voters);
  await expect.poll(holders).toHaveLength(1);
  const [holder] = await holders();
  await cluster.drain(holder);
  await expect.poll(holders, { timeout: 30_000 }).toEqual([3 - holder]);
});
