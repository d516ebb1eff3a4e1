// What etcd's clients expect of the connection, from a whole node.
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { PutRequest, TxnRequest } from '../../../src/protocol/generated/etcd_kv.ts';
import { WatchRequest } from '../../../src/protocol/generated/etcd_watch.ts';
import { decode, encode } from '../../../src/protocol/protobuf/protobuf.ts';
import { frame } from '../../../src/rpc/grpc/framing.ts';
import { FRAME, frameOf } from '../../../src/rpc/http2/frames.ts';
import { AS_GO, HELLO, headers, message, rawClient } from '../../rpc/raw-client.ts';
import { scratchAuthority } from '../../support/certificates.ts';
import { fastForward, quickCluster, useFastForward } from '../../support/fast-forward.ts';
import { startEngine } from '../../support/scratch.ts';
import { base64, openCall, sessionTo, startNode, wireTo } from './support.ts';

useFastForward();

const nodeOf = (cluster, id) => cluster.engines.find((each) => each.id === id);

const open = (session, method, more) => openCall(session, `/etcdserverpb.${method}`, more);

const put = (session, more) =>
  open(session, 'KV/Put', more)
    .end(frame(encode(PutRequest, { key: 'k', value: 'v' })))
    .resume();

test('a reply comes, with its trailers, before its watch event', async () => {
  const session = sessionTo(`http://${(await startNode()).address}`);
  const watch = open(session, 'Watch/Watch');
  watch.write(frame(encode(WatchRequest, { createRequest: { key: 'k' } })));
  await once(watch, 'data');
  for (let count = 0; count < 30; count++) {
    const order = [];
    const events = [once(put(session), 'trailers'), once(watch, 'data')];
    await Promise.all(events.map((each, at) => each.then(() => order.push(at))));
    expect(order).toEqual([0, 1]);
  }
});

test('a client that offers both protocols speaks gRPC, and has the other paths over HTTP/2', async () => {
  const { ca, issue } = await scratchAuthority();
  const { certFile, keyFile } = await issue();
  const engine = await startEngine({
    storage: 'memory',
    listenClient: '127.0.0.1:0',
    certFile,
    keyFile,
  });
  for (const ALPNProtocols of [
    ['h2', 'http/1.1'],
    ['http/1.1', 'h2'],
  ]) {
    const session = sessionTo(`https://${engine.clientAddress}`, { ca, ALPNProtocols });
    expect((await once(put(session), 'trailers'))[0]['grpc-status']).toBe('0');
    expect(session.alpnProtocol).toBe('h2');

    const post = (path, body, more) =>
      session.request({ ':method': 'POST', ':path': path, ...more }).end(JSON.stringify(body));
    const key = base64('k');
    expect(await text(session.request({ ':path': '/livez' }))).toBe('ok\n');
    expect(await text(session.request({ ':path': '/livez', ':method': 'HEAD' }))).toBe('');
    const origin = `https://${engine.clientAddress}`;
    expect(await text(post('/v3/kv/range', { key }, { origin }))).toContain(base64('v'));
    expect(await text(post('/v3/kv/range', { key }, { origin: 'https://a.example' }))).toContain(
      'other sites',
    );
    const [line] = await once(post('/v3/watch', { create_request: { key } }), 'data');
    expect(JSON.parse(line).result.created).toBe(true);
  }
});

test.each([[['h2']], [['http/1.1']], [undefined]])(
  'over TLS that offers %j, a first request is served that comes while a ping is being answered',
  async (ALPNProtocols) => {
    const { ca, issue } = await scratchAuthority();
    const { certFile, keyFile } = await issue();
    const { address } = await startNode({ certFile, keyFile });
    const client = await rawClient(address, { ca, ALPNProtocols });
    await client.greet();
    const ping = frameOf(FRAME.PING, 0, 0, Buffer.alloc(8));
    const request = encode(PutRequest, { key: 'k' });
    client.send(ping, ping, headers(1, '/etcdserverpb.KV/Put', AS_GO), message(1, request));
    expect(await client.statusOf(1)).toMatchObject({ 'grpc-status': '0' });
    expect(client.received.filter(({ type }) => type === FRAME.PING)).toHaveLength(2);
  },
);

test('the peer port hangs up on HTTP/2 that TLS has not agreed on', async () => {
  const { ca, caFile: peerCaFile, issue } = await scratchAuthority();
  const { cert, key, certFile: peerCertFile, keyFile: peerKeyFile } = await issue();
  const tls = { peerCaFile, peerCertFile, peerKeyFile };
  const { engine, kv } = await startNode({ listenPeer: '127.0.0.1:0', ...tls });
  const client = await rawClient(engine.peerAddress, { ca, cert, key });
  client.send(HELLO);
  await expect.poll(() => client.socket.destroyed).toBe(true);
  expect(await kv.put('k', '')).toMatchObject({ revision: 2 });
});

test('over HTTP/2 too, a plain port answers only to its own names', async () => {
  const session = sessionTo(`http://${(await startNode()).address}`);
  for (const [name, status] of [
    ['a/b', 403],
    ['rebound.example', 403],
    ['localhost', 200],
  ]) {
    const request = session.request({ ':path': '/metrics', ':authority': name }).resume();
    expect((await once(request, 'response'))[0][':status']).toBe(status);
  }
});

test('of the fields of a oneof, the last that is sent counts', () => {
  const joined = (...fields) => fields.flatMap((each) => [...each]);
  const [range, putOne, version, value] = [
    [0x0a, 0],
    [0x12, 0],
    [0x20, 5],
    [0x3a, 1, 97],
  ];
  const within = (tag, bytes) => [tag, bytes.length, ...bytes];
  const bytes = joined(
    within(0x0a, joined(version, value)),
    within(0x12, joined(range, putOne)),
    within(0x12, joined(putOne, range)),
  );
  const { compare, success } = decode(TxnRequest, Buffer.from(bytes));
  expect(compare[0]).toMatchObject({ version: undefined, value: 'a' });
  expect(success.map(({ requestRange, requestPut }) => [!!requestRange, !!requestPut])).toEqual([
    [false, true],
    [true, false],
  ]);
  expect(decode(WatchRequest, Buffer.of(0x0a, 0, 0x1a, 0)).createRequest).toBeUndefined();
});

test('a node that is stopped answers its calls in flight, over gRPC and over HTTP', async () => {
  const cluster = await quickCluster();
  const leader = await cluster.leader();
  for (const engine of [leader, nodeOf(cluster, (leader.id % 3) + 1)]) {
    const wire = wireTo(engine.clientAddress);
    const kv = engine.client();
    const [holder, ...waiters] = await Promise.all(
      [1, 2, 3].map(async () => (await wire.call('Lease/LeaseGrant', { TTL: 60 })).ID),
    );
    // Calls that wait for a lock are in flight for as long as the test likes.
    const lock = (lease) => wire.post('lock/lock', { name: base64(`${engine.id}`), lease });
    await lock(holder);
    const overHttp = lock(waiters[0]);
    await expect.poll(async () => await kv.count({ prefix: `${engine.id}/` })).toBe(2);
    const session = sessionTo(`http://${engine.clientAddress}`);
    const halfSent = open(session, 'KV/Put').resume();
    await once(put(session), 'trailers');

    const stopped = engine.stop();
    await once(session, 'goaway');
    halfSent.end(frame(encode(PutRequest, { key: 'late' })));
    expect((await once(halfSent, 'trailers'))[0]['grpc-status']).toBe('0');
    const other = wireTo(nodeOf(cluster, ((leader.id + 1) % 3) + 1).clientAddress);
    await other.call('Lease/LeaseRevoke', { ID: holder });
    expect(await overHttp).toHaveProperty('key');
    await stopped;
    await cluster.restart(engine.id);
  }
});

test('a write whose deadline has passed is not tried again when a leader is back', async () => {
  const cluster = await quickCluster();
  const leader = await cluster.leader();
  const follower = nodeOf(cluster, (leader.id % 3) + 1);
  const others = [1, 2, 3].filter((id) => id !== follower.id);
  for (const id of others) await nodeOf(cluster, id).stop({ handOver: false });
  await fastForward(expect.poll(() => follower.leader, { timeout: 20_000 }).toBeUndefined());
  const session = sessionTo(`http://${follower.clientAddress}`);
  const [headers] = await once(put(session, { 'grpc-timeout': '50m' }), 'response');
  expect(headers['grpc-status']).toBe('4');
  for (const id of others) await cluster.restart(id);
  await fastForward(follower.waitReady({ timeoutMs: 60_000 }));
  const kv = follower.client({ timeoutMs: 30_000 });
  // Each takes a round of the log, which gives a retry its chance.
  for (let count = 0; count < 50; count++) await kv.put('other', '');
  expect(await kv.get('k')).toBeUndefined();
});
