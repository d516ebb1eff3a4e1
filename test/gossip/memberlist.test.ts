// Over real sockets on loopback.
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { Memberlist } from '../../src/gossip/index.ts';
import { PacketFormat } from '../../src/gossip/packets/packet-format.ts';
import { parseAddress } from '../../src/platform/sockets/address.ts';
import { reserveAddress } from '../../src/platform/sockets/free-ports.ts';

const QUICK = { probeIntervalMs: 40, probeTimeoutMs: 20, reconnectIntervalMs: 20 };

async function start(id, options = {}) {
  const list = await Memberlist.start({ id, listen: '127.0.0.1:0', ...options });
  onTestFinished(() => list.stop());
  return list;
}

async function unusedAddress() {
  const reserved = await reserveAddress();
  onTestFinished(() => reserved.close());
  return reserved.address;
}

async function nextOf(events, wanted) {
  for (;;) {
    const { value } = await events.next();
    if (value.type === wanted) return value.member;
  }
}

test('members join, update their metadata and leave', async () => {
  const a = await start('a');
  const b = await start('b', { meta: { zone: 'east' }, gossipIntervalMs: 5 });
  const events = a.watch({ initial: true });
  const down = await unusedAddress();
  const { answered, failed } = await b.join([down, a.address, b.address]);
  expect(answered).toEqual([a.address]);
  expect(failed).toMatchObject([{ address: down, error: { code: 'CONNECTION_TIMEOUT' } }]);

  const member = { id: 'b', address: b.address, state: 'alive', meta: { zone: 'east' } };
  expect(await nextOf(events, 'join')).toMatchObject({ id: 'a' });
  expect(await nextOf(events, 'join')).toEqual(member);
  expect(a.members(({ meta }) => meta.zone === 'east')).toEqual([member]);
  expect((await a.ping('b')).roundTripMs).toBeGreaterThan(0);

  void b.setMeta({ zone: 'west' });
  expect((await nextOf(events, 'update')).meta).toEqual({ zone: 'west' });
  await Promise.all([b.leave(), b.leave()]);
  expect(await nextOf(events, 'leave')).toEqual(a.members('left')[0]);
  await expect(b.join(a.address)).rejects.toMatchObject({ code: 'CLOSED' });
  await a.stop();
  expect((await events.next()).done).toBe(true);
});

test('a member that stops without leaving has failed, and its port is free again', async () => {
  const listen = await unusedAddress();
  const a = await start('a', QUICK);
  const b = await start('b', { ...QUICK, listen });
  await b.join(a.address);
  const events = a.watch();
  await Promise.all([b.stop(), b.stop()]);
  expect(await nextOf(events, 'failure')).toMatchObject({ id: 'b', state: 'dead' });
  await start('b', { ...QUICK, listen });
  expect(await nextOf(events, 'join')).toMatchObject({ id: 'b', state: 'alive' });
});

test('encrypted messages arrive, up to the largest', async () => {
  const keys = [randomBytes(32)];
  const received = [];
  const onMessage = (data, details) => received.push({ data, ...details });
  const a = await start('a', { keys });
  const b = await start('b', { keys, hooks: { onMessage } });
  await a.join(b.address);
  const large = randomBytes(4 * 2 ** 20);
  await a.sendReliable('b', large);
  expect(large.equals(received[0].data)).toBe(true);
  expect([received[0].from, received.pop().isReliable]).toEqual(['a', true]);
  a.send('b', 'hi');
  await expect
    .poll(() => received)
    .toEqual([{ data: Buffer.from('hi'), from: 'a', isReliable: false }]);

  await expect(b.sendReliable('a', 'hi')).rejects.toThrow('no onMessage hook');
  await expect(a.sendReliable('b', Buffer.alloc(large.length + 1))).rejects.toThrow('the limit is');
  expect(() => a.send('b', 'x'.repeat(1101))).toThrow('takes 1101 bytes, and the limit is 1100');
  expect(() => a.send('c', 'hi')).toThrow('No member has the id "c"');
  await b.stop();
  await expect(a.sendReliable('b', 'hi')).rejects.toMatchObject({ code: 'CONNECTION_TIMEOUT' });
});

test('the others see the advertised address', async () => {
  const a = await start('a', { advertise: 'localhost:0' });
  const b = await start('b');
  await b.join(a.localAddress);
  expect(b.member('a').address).toBe(`localhost:${parseAddress(a.localAddress).port}`);
  expect((await b.ping('a')).roundTripMs).toBeGreaterThan(0);
});

test('joining another cluster fails, and says so', async () => {
  const [red, blue] = [
    await start('a', { clusterName: 'red' }),
    await start('b', { clusterName: 'blue' }),
  ];
  await expect(red.join([await unusedAddress(), blue.address])).rejects.toMatchObject({
    code: 'CLUSTER_MISMATCH',
    message: expect.stringContaining(`${blue.address} belongs to a cluster with another name`),
  });
});

test('bad datagrams and bad calls are counted by cause', async () => {
  const list = await start('a', { keys: [randomBytes(32)] });
  const { host, port } = parseAddress(list.address);
  const plain = (cluster) => new PacketFormat(cluster, 'b', undefined).write([]);
  const socket = createSocket('udp4');
  onTestFinished(() => void socket.close());
  const later = plain('keelson').fill(2, 1, 2);
  for (const bytes of [plain('other'), plain('keelson'), Buffer.alloc(1401), 'hello', later]) {
    socket.send(bytes, port, host);
  }
  for (const bytes of ['GET / HTTP/1.1\r\n\r\n', Buffer.from([0, 0, 0, 9, 1])]) {
    await once(connect({ host, port }).end(bytes).resume(), 'close');
  }
  await expect
    .poll(() => list.statistics().dropped)
    .toMatchObject({
      otherCluster: 1,
      wrongKey: 1,
      oversized: 2,
      malformed: 2,
      unsupportedVersion: 1,
    });
  expect(list.members()).toHaveLength(1);
});

test('a caller that says nothing is cut off', async () => {
  const list = await start('a', { tcpTimeoutMs: 20 });
  const [hadError] = await once(connect(parseAddress(list.address)).resume(), 'close');
  expect(hadError).toBe(false);
});

test('a port that is taken for UDP is refused, and nothing stays bound', async () => {
  const listen = await unusedAddress();
  const socket = createSocket('udp4').bind(parseAddress(listen).port, '127.0.0.1');
  await once(socket, 'listening');
  await expect(start('a', { listen })).rejects.toMatchObject({ code: 'ADDRESS_IN_USE' });
  await once(socket.close(), 'close');
  expect((await start('a', { listen })).address).toBe(listen);
});

test.each([
  [{ id: '' }, 'id: must be 1 to 64 bytes'],
  [{ id: 'a\nb' }, 'printable'],
  [{ listen: '7946' }, 'is not an address'],
  [{ listen: '0.0.0.0:7946' }, 'set advertise'],
  [{ meta: { port: 1 } }, 'values are strings'],
  [{ meta: { a: 'a'.repeat(505) } }, 'takes 513 bytes'],
  [{ keys: [] }, '1 to 8 keys'],
  [{ keys: ['secret'] }, 'keys[0] must be a Uint8Array of 32 bytes'],
  [{ probeIntervalMs: 400 }, 'probeTimeoutMs (500) must be below probeIntervalMs (400)'],
  [{ preset: 'moon' }, 'preset'],
  [{ seeds: [] }, 'seeds'],
  [{ hooks: { onMessage: 1 } }, 'onMessage: must be a function'],
])('the options %j are refused', async (options, problem) => {
  await expect(start('a', options)).rejects.toMatchObject({
    name: 'KeelsonError',
    message: expect.stringContaining(problem),
  });
});
