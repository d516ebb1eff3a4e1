import { once } from 'node:events';
import { connect as connectSocket } from 'node:net';
import { Client, credentials, status } from '@grpc/grpc-js';
import { describe, expect, test } from 'vitest';
import { connect } from '../../../src/index.ts';
import { followerOf, take, told } from '../../client/ways.ts';
import { quickCluster, useFastForward } from '../../support/fast-forward.ts';
import { useQuickScrypt } from '../../support/quick-scrypt.ts';
import { startEngine, untilTestEnds } from '../../support/scratch.ts';
import { bytes, plainClient } from './plain-grpc.ts';

useFastForward();
useQuickScrypt();

const [key, value] = [bytes('k'), bytes('v')];

async function loneNode() {
  const engine = await startEngine({ storage: 'memory', listenClient: '127.0.0.1:0' });
  return { engine, ...plainClient(engine.clientAddress) };
}

test('a plain gRPC client writes, compares, watches and locks', async () => {
  const { call } = await loneNode();
  const range = { start: key, end: bytes('k\0') };
  const { nextRevision } = await call('Changes', { range });
  const changes = call('Changes', { range, fromRevision: nextRevision, waitMs: 60_000 });
  expect(await call('Put', { key, value })).toMatchObject({ revision: '2' });
  expect(await changes).toMatchObject({ events: [{ entry: { key, value } }], nextRevision: '3' });
  const conditions = [{ range, subject: 'SUBJECT_VERSION', relation: 'RELATION_LESS', number: 2 }];
  expect(await call('Txn', { conditions, success: [{ get: { keys: [key] } }] })).toMatchObject({
    succeeded: true,
    responses: [{ get: { found: [{ value, version: '1' }] } }],
  });

  const lease = '-9223372036854775807';
  expect(await call('GrantLease', { lease, ttlMs: 600_000 })).toMatchObject({ lease });
  const lock = { key: bytes('job'), lease, waits: true };
  await call('Lock', { ...lock, claim: 'first' });
  const { state: known } = await call('Lock', { ...lock, claim: 'second' });
  const granted = call('AwaitClaim', { ...lock, claim: 'second', known });
  await call('Unlock', { ...lock, claim: 'first' });
  expect(await granted).toEqual({ state: 'CLAIM_STATE_HELD', token: '5' });
});

test('a failure has a gRPC status, and its own code and number in the trailers', async () => {
  const { call } = await loneNode();
  for (const [name, request, expected, code, number] of [
    ['Put', { value }, status.INVALID_ARGUMENT, 'INVALID_REQUEST', '4003'],
    ['Put', { key, lease: 5 }, status.NOT_FOUND, 'UNKNOWN_LEASE', '4014'],
    ['Get', { keys: [key], revision: 9 }, status.OUT_OF_RANGE, 'FUTURE_REVISION', '4013'],
    ['Login', { user: 'nobody', ttlMs: 1 }, status.UNAUTHENTICATED, 'UNKNOWN_USER', '4019'],
    ['Txn', { success: [{}] }, status.UNIMPLEMENTED, 'UNSUPPORTED_VERSION', '2002'],
  ]) {
    await expect(call(name, request)).rejects.toMatchObject({
      status: expected,
      'keelson-error': code,
      'keelson-error-number': number,
    });
  }
});

test('a follower that does not forward names the leader, and a request id holds across leaders', async () => {
  const cluster = await quickCluster({ engine: { storage: 'memory', forwarding: false } });
  const [leader, follower] = [await cluster.leader(), await followerOf(cluster)];
  const swap = ({ clientAddress }, id) =>
    plainClient(clientAddress).call('CompareAndSwap', { key, value }, { 'keelson-request-id': id });
  await expect(swap(follower, 'app.1.1.0')).rejects.toMatchObject({
    status: status.FAILED_PRECONDITION,
    'keelson-error': 'NOT_LEADER',
    'keelson-leader-id': String(leader.id),
    'keelson-leader-address': leader.clientAddress,
  });
  expect(await swap(leader, 'app.1.1.0')).toEqual({ swapped: true, revision: '2' });
  await leader.stop();
  const next = await cluster.leader();
  expect(await swap(next, 'app.1.1.0')).toEqual({ swapped: true, revision: '2' });
  expect(await swap(next, 'app.2.2.0')).toEqual({ swapped: false, revision: '2' });
  await expect(swap(next, 'app.1.1.0')).rejects.toMatchObject({
    'keelson-error': 'STALE_OPERATION',
  });
  await expect(swap(next, 'app.one')).rejects.toMatchObject({ 'keelson-error': 'INVALID_REQUEST' });
});

test('a caller who repeats the request id of a user is not given that user’s result', async () => {
  const { engine, call } = await loneNode();
  await engine.client().register('owner', 'secret');
  const { token } = await call('Login', { user: 'owner', password: 'secret', ttlMs: 600_000 });
  await call('Put', { key, value }, { 'keelson-token': token });
  const remove = (token) =>
    call(
      'Delete',
      { key, wantsPrevious: true },
      { 'keelson-token': token, 'keelson-request-id': 'app.1.1.0' },
    );
  expect(await remove(token)).toMatchObject({ previous: { value } });
  expect(await remove(undefined)).toEqual({ deleted: false, revision: '3' });
  expect(await remove(token)).toMatchObject({ previous: { value } });
});

test('a caller that hangs up frees its wait for changes', async () => {
  const { engine, stub } = await loneNode();
  const count = async () => (await engine.client().cluster.status()).watcherCount;
  const waiting = stub.Changes(
    { range: { start: key }, fromRevision: 2, waitMs: 600_000 },
    () => {},
  );
  await expect.poll(count).toBe(1);
  waiting.cancel();
  await expect.poll(count).toBe(0);
});

describe.each([
  ['client', 'clientAddress', '/keelson.v1.Keelson/Calls'],
  ['peer', 'peerAddress', '/keelson.peer.Peer/Connect'],
])('on the %s port', (_, addressName, path) => {
  const same = (message) => message;

  test('a malformed message ends its own connection, and no other', async () => {
    const warnings = [];
    const ignore = () => {};
    const logger = {
      debug: ignore,
      info: ignore,
      error: ignore,
      warn: ({ code }) => warnings.push(code),
    };
    const cluster = await quickCluster({ nodes: 2, engine: { storage: 'memory', logger } });
    const leader = await cluster.leader();
    const kv = untilTestEnds(await connect([leader.clientAddress]));
    const watcher = await kv.watch('k');
    const address = leader[addressName];
    warnings.length = 0;

    const raw = untilTestEnds(
      new Client(address, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 }),
    );
    const messages = {
      '0aff01': 'MALFORMED_MESSAGE',
      ffffffffffffffffffffff: 'MALFORMED_MESSAGE',
      '0a00': 'UNSUPPORTED_VERSION',
      '0a060a0408631063': 'UNSUPPORTED_VERSION',
    };
    for (const [hex, code] of Object.entries(messages)) {
      const stream = raw.makeBidiStreamRequest(path, same, same).resume();
      stream.write(Buffer.from(hex, 'hex'));
      const [{ metadata }] = await once(stream, 'error');
      expect(metadata.get('keelson-error')).toEqual([code]);
    }

    const [host, port] = address.split(':');
    const badFrame = `PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n${'\xff'.repeat(64)}`;
    for (const noise of ['\x00\xfe'.repeat(64), badFrame]) {
      const socket = connectSocket(Number(port), host).on('error', ignore).resume();
      socket.write(noise, 'latin1');
      await new Promise((resolve) => socket.on('close', resolve));
    }

    await kv.put('k', 'still here');
    expect((await take(watcher, 1)).map(told)).toEqual(['put k still here']);
    expect(warnings.filter(Boolean)).toEqual(Object.values(messages));
  });
});

test('a malformed unary request fails alone', async () => {
  const { stub, call } = await loneNode();
  const same = (message) => message;
  const error = await new Promise((resolve) =>
    stub.makeUnaryRequest(
      '/keelson.v1.Keelson/Put',
      same,
      same,
      Buffer.from('0aff01', 'hex'),
      resolve,
    ),
  );
  expect(error.metadata.get('keelson-error')).toEqual(['MALFORMED_MESSAGE']);
  expect(await call('Put', { key, value })).toMatchObject({ revision: '2' });
});
