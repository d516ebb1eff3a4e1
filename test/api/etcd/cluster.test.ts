import { on } from 'node:events';
import { join } from 'node:path';
import { Client, credentials } from '@grpc/grpc-js';
import { expect, test } from 'vitest';
import { fastForward, quickCluster, useFastForward } from '../../support/fast-forward.ts';
import { http } from '../../support/http.ts';
import {
  scratchAddress,
  scratchDirectory,
  startEngine,
  untilTestEnds,
} from '../../support/scratch.ts';
import { base64, startNode, wireTo } from './support.ts';

useFastForward();

test('a member is added, moved and removed through a follower', async () => {
  const cluster = await quickCluster();
  const { id } = await cluster.leader();
  const wire = wireTo(cluster.endpoints[id % 3]);
  const [first, second] = [`http://${await scratchAddress()}`, `http://${await scratchAddress()}`];
  const errorOf = async (method, request) => (await wire.call(`Cluster/${method}`, request)).error;

  const added = await wire.call('Cluster/MemberAdd', { peerURLs: [first], isLearner: true });
  expect(added.members.at(-1)).toMatchObject({
    ID: added.member.ID,
    peerURLs: [first],
    isLearner: true,
  });
  expect(await errorOf('MemberAdd', { peerURLs: [first] })).toBe(
    'etcdserver: Peer URLs already exists',
  );
  expect(await errorOf('MemberAdd', { peerURLs: ['http://no port'] })).toBe(
    'etcdserver: given member URLs are invalid',
  );
  expect(await errorOf('MemberPromote', { ID: 1 })).toBe(
    'etcdserver: can only promote a learner member',
  );
  expect(await fastForward(errorOf('MemberPromote', { ID: 4 }))).toContain('in sync with leader');
  expect(
    (await wire.call('Cluster/MemberUpdate', { ID: 4, peerURLs: [second] })).members[3].peerURLs,
  ).toEqual([second]);
  expect((await wire.call('Cluster/MemberRemove', { ID: 4 })).members).toHaveLength(3);
  expect(await errorOf('MemberRemove', { ID: 4 })).toBe('etcdserver: member not found');
});

test('replicas have one hash, and headers follow a change of leader', async () => {
  const cluster = await quickCluster();
  const { id } = await cluster.leader();
  const wires = cluster.endpoints.map(wireTo);
  const hashes = () =>
    Promise.all(wires.map(async (wire) => (await wire.call('Maintenance/HashKV')).hash));
  const [empty] = await hashes();
  const { header } = await wires[0].call('KV/Put', { key: base64('k') });
  expect(new Set([empty, ...(await hashes())]).size).toBe(2);

  const targetID = (id % 3) + 1;
  expect(await wires[targetID - 1].call('Maintenance/MoveLeader', { targetID })).toEqual({
    code: 9,
    error: 'etcdserver: not leader',
  });
  await wires[id - 1].call('Maintenance/MoveLeader', { targetID });
  const later = await wires[0].call('KV/Range', { key: base64('k') });
  const status = await wires[0].call('Maintenance/Status');
  expect([status.leader, status.raftTerm]).toEqual([String(targetID), later.header.raft_term]);
  expect(Number(status.raftTerm)).toBeGreaterThan(Number(header.raft_term));
});

test('both health checks fail when the quorum is lost', async () => {
  const cluster = await quickCluster();
  const [address] = cluster.endpoints;
  const client = untilTestEnds(
    new Client(address, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 }),
  );
  // A reply is one field, and its second byte the status: 1 for serving, 2 for not.
  const codec = [(bytes) => bytes, (bytes) => bytes[1]];
  const check = (request) =>
    new Promise((resolve) =>
      client.makeUnaryRequest('/grpc.health.v1.Health/Check', ...codec, request, (error, status) =>
        resolve(error?.details ?? status),
      ),
    );
  const stream = client.makeServerStreamRequest(
    '/grpc.health.v1.Health/Watch',
    ...codec,
    Buffer.alloc(0),
  );
  const statuses = on(
    stream.on('error', () => {}),
    'data',
  );
  expect((await statuses.next()).value).toEqual([1]);
  expect([await check(Buffer.alloc(0)), await check(Buffer.from('\n\x01?'))]).toEqual([
    1,
    'unknown service',
  ]);
  await expect.poll(async () => (await http(address, '/health')).text).toBe('{"health":"true"}\n');
  expect(JSON.parse((await http(address, '/version')).text).etcdcluster).toBe('3.5.0');

  for (const engine of cluster.engines.slice(1)) await engine.stop({ handOver: false });
  expect((await fastForward(statuses.next())).value).toEqual([2]);
  expect(await http(address, '/health')).toMatchObject({
    status: 503,
    text: expect.stringContaining('"false"'),
  });
});

test('every member lists a name and a client URL, also of one that it has not met since it started', async () => {
  const directory = await scratchDirectory();
  const members = {
    1: await scratchAddress(),
    2: await scratchAddress(),
    3: await scratchAddress(),
  };
  const start = (id, name) =>
    startEngine({
      id,
      name,
      members,
      dataDir: join(directory, `n${id}`),
      listenClient: '127.0.0.1:0',
    });
  const listedBy = ({ clientAddress }) => {
    const wire = wireTo(clientAddress);
    return async () => (await wire.call('Cluster/MemberList', { linearizable: true })).members;
  };
  const [first, second, third] = await Promise.all([start(1, 'ash'), start(2), start(3, 'élm')]);
  const versionOf = async (engine) => (await engine.client().cluster.status()).clusterVersion;
  await fastForward(expect.poll(() => versionOf(second)).toBe(2));

  for (const engine of [third, second, first]) await fastForward(engine.stop());
  const [renamed] = await Promise.all([start(1, 'oak'), start(2)]);
  await fastForward(renamed.waitReady({ timeoutMs: 60_000 }));
  await expect
    .poll(listedBy(renamed))
    .toMatchObject([
      { name: 'oak' },
      { name: 'node-2' },
      { name: 'élm', clientURLs: [`http://${third.clientAddress}`] },
    ]);
});

test('a member on a Unix socket is added by its URL, and has no name until it starts', async () => {
  const directory = await scratchDirectory();
  const [own, peer, client] = ['own', 'peer', 'client'].map((name) => join(directory, name));
  const { wire } = await startNode({ listenPeer: `unix://${own}` });
  const list = async () => (await wire.call('Cluster/MemberList')).members;
  const add = (url) => wire.call('Cluster/MemberAdd', { peerURLs: [url], isLearner: true });
  expect((await add(`unix://${own}`)).error).toBe('etcdserver: Peer URLs already exists');
  for (const url of ['unix://', `unix:///${'x'.repeat(200)}`, 'ftp://host:1'])
    expect((await add(url)).error).toBe('etcdserver: given member URLs are invalid');

  await add(`unixs://${peer}.old`);
  await wire.call('Cluster/MemberUpdate', { ID: 2, peerURLs: [`unix://${peer}`] });
  const unstarted = { ID: '2', peerURLs: [`unix://${peer}`], isLearner: true };
  expect((await list())[1]).toEqual(unstarted);

  await startEngine({
    storage: 'memory',
    name: 'second',
    join: [`unix:${own}`],
    listenPeer: `unix:${peer}`,
    listenClient: `unix:${client}`,
  });
  await expect
    .poll(async () => (await list())[1])
    .toEqual({ ...unstarted, name: 'second', clientURLs: [`unix://${client}`] });
});

test.each(['', 'two\nlines', 'x'.repeat(254)])(
  'a name that would spoil a list is refused: %#',
  (name) =>
    expect(startEngine({ storage: 'memory', name })).rejects.toThrow(
      'Option name: a name has 1 to',
    ),
);
