// The client port's server, against what other people's gRPC clients send.
import { once } from 'node:events';
import { connect as connectSession, constants } from 'node:http2';
import { gzipSync } from 'node:zlib';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { systemClock } from '../../src/platform/clock.ts';
import { silentLogger } from '../../src/platform/logger.ts';
import { listen } from '../../src/platform/sockets/listener.ts';
import { frame } from '../../src/rpc/grpc/framing.ts';
import { ReadBudget } from '../../src/rpc/grpc/read-budget.ts';
import { RpcServer } from '../../src/rpc/grpc/rpc-server.ts';
import { STATUS, StatusError } from '../../src/rpc/grpc/status.ts';
import { FLAG, FRAME, frameOf, isSettingsAck } from '../../src/rpc/http2/frames.ts';
import { encodeHeaders } from '../../src/rpc/http2/hpack.ts';
import * as opening from '../../src/rpc/http2/opening.ts';
import { Relay } from '../../src/rpc/http2/relay.ts';
import { CAN_SET_RESET_LIMIT } from '../../src/rpc/http2/resets.ts';
import { Dice } from '../../src/testing/world/seeded-random.ts';
import { untilTestEnds } from '../support/scratch.ts';
import { ACK, AS_GO, fieldsOf, HELLO, headers, message, rawClient, reset } from './raw-client.ts';

const STOPPING = new StatusError(STATUS.UNAVAILABLE, 'stopping');
const ignore = () => {};
const OK = { 'grpc-status': '0' };

async function serve(ownPath = '/t/Own') {
  const held = [];
  const hold = (request, call) =>
    new Promise((resolve) => held.push({ call, answer: () => resolve(request) }));
  const echo = (pipe) =>
    pipe.listen({ message: (each) => pipe.send(each), drained: ignore, closed: ignore });
  const routes = {
    unary: new Map([
      ['/t/Echo', async (request, call) => Buffer.from(call.header('token') ?? request)],
      ['/t/Hold', hold],
    ]),
    streams: new Map([['/t/Stream', echo]]),
  };
  const setup = {
    budget: new ReadBudget(systemClock),
    ownPath,
    serveOther: ({ stream }) => stream.respond({ ':status': 404 }, { endStream: true }),
  };
  const server = untilTestEnds(new RpcServer(routes, 1000, setup));
  const listener = untilTestEnds(await listen('127.0.0.1:0', silentLogger));
  listener.accept((socket) => server.accept(socket));
  const session = () => {
    const opened = connectSession(`http://${listener.address}`, {
      maxSendHeaderBlockLength: 2 ** 21,
    });
    onTestFinished(() => opened.destroy());
    return opened.on('error', ignore);
  };
  const relayed = vi.spyOn(Relay.prototype, '_writev');
  onTestFinished(() => relayed.mockRestore());
  return { server, held, session, relayed, raw: () => rawClient(listener.address) };
}

const open = (session, path, more) =>
  session.request(Object.fromEntries(fieldsOf(path, more))).on('error', ignore);

async function outcomeOf(stream) {
  const outcome = {};
  for (const event of ['response', 'trailers'])
    stream.on(event, (received) => Object.assign(outcome, received));
  stream.on('data', (chunk) => Object.assign(outcome, { reply: String(chunk.subarray(5)) }));
  await new Promise((closed) => stream.on('close', closed));
  return outcome;
}

const call = (session, path, more, body = frame(Buffer.from('hi'))) =>
  outcomeOf(open(session, path, more).end(body));

describe('the authority', () => {
  const BAD = ['http://127.0.0.1:2379', '#initially=[127.0.0.1:2379]', '/run/a b.sock', '', 'é'];

  test.each(BAD)('%j is served, and so are later calls that refer to it', async (authority) => {
    const client = await (await serve()).raw();
    await client.greet();
    // Each field is to be remembered, so the second call consists of five indexes.
    const fields = fieldsOf('/t/Echo', { ':authority': authority });
    const first = fields.map((each) => encodeHeaders([each]).fill(0x40, 0, 1));
    const blocks = [Buffer.concat(first), Buffer.from([66, 65, 64, 63, 62].map((at) => 128 + at))];
    for (const [at, block] of blocks.entries()) {
      client.send(
        frameOf(FRAME.HEADERS, FLAG.END_HEADERS, 2 * at + 1, block),
        message(2 * at + 1, 'a'),
      );
      expect(await client.statusOf(2 * at + 1)).toMatchObject(OK);
    }
  });

  test('is mended for a client that does not wait, or sends a byte at a time', async () => {
    const { raw } = await serve();
    const bytes = Buffer.concat([
      HELLO,
      headers(1, '/t/Echo', { ':authority': '' }),
      message(1, 'a'),
    ]);
    const [hasty, slow] = [await raw(), await raw()];
    hasty.send(bytes);
    for (const byte of bytes) await new Promise((sent) => slow.socket.write(Buffer.of(byte), sent));
    for (const client of [hasty, slow]) expect(await client.statusOf(1)).toMatchObject(OK);
  });

  test("when it is good, a relay is used only for Node's limit on cancels, and never for our own client", async () => {
    const { raw, relayed } = await serve();
    const [go, own] = [await raw(), await raw()];
    await go.greet();
    go.send(frameOf(FRAME.PING, 0, 0, Buffer.alloc(8, 7)));
    await go.next(({ type, flags }) => type === FRAME.PING && flags === FLAG.ACK);
    await go.next(isSettingsAck);
    go.send(headers(1, '/t/Echo', AS_GO), message(1, 'a'));
    own.send(HELLO, headers(1, '/t/Own'));
    expect(await go.statusOf(1)).toMatchObject(OK);
    await own.statusOf(1);
    expect(new Set(relayed.mock.contexts).size).toBe(CAN_SET_RESET_LIMIT ? 0 : 1);
  });

  test('a client that waits for its settings to be acknowledged has that just once', async () => {
    const session = (await serve()).session();
    await once(session, 'localSettings');
    for (let count = 0; count < 3; count++)
      expect(await call(session, '/t/Echo')).toMatchObject(OK);
    expect(session.remoteSettings.maxConcurrentStreams).toBe(4096);
  });
});

describe('cancels', () => {
  test('more than Node allows reach their handlers, and leave the other streams alone', async () => {
    const { held, session } = await serve();
    const client = session();
    const stream = open(client, '/t/Stream');
    for (let round = 1; round <= 3; round++) {
      const calls = Array.from({ length: 500 }, () =>
        open(client, '/t/Hold').end(frame(Buffer.of())),
      );
      await expect.poll(() => held.length, { interval: 1, timeout: 20_000 }).toBe(500 * round);
      for (const each of calls) each.close(constants.NGHTTP2_CANCEL);
    }
    await expect.poll(() => held.every(({ call }) => call.signal.aborted)).toBe(true);
    stream.write(frame(Buffer.of(7)));
    expect((await once(stream, 'data'))[0]).toEqual(frame(Buffer.of(7)));
  });

  test('a client with all its streams open may cancel each and open another at once', async () => {
    const client = await (await serve()).raw();
    const ids = (from, length) => Array.from({ length }, (_, at) => 2 * (from + at) + 1);
    await client.greet();
    client.send(...ids(0, 4096).map((id) => headers(id, '/t/Hold')));
    await client.next(isSettingsAck);
    client.send(ACK, ...ids(0, 2000).flatMap((id) => [reset(id), headers(id + 8192, '/t/Hold')]));
    client.send(reset(4001), headers(20_001, '/t/Echo'), message(20_001, 'a'));
    expect(await client.statusOf(20_001)).toMatchObject(OK);
  });

  test('more of them in one turn than there may be streams leave the connection open', async () => {
    const client = await (await serve()).raw();
    await client.greet();
    client.send(headers(1, '/t/Stream', AS_GO));
    await client.next(isSettingsAck);
    // The table then holds `:authority`, so that a request takes four bytes and all come at once.
    const request = Buffer.of(0x83, 0x86, 0x84, 0xbe);
    const first = Buffer.concat([request.subarray(0, 3), Buffer.of(0x41, 1, 97)]);
    const cancelled = Array.from({ length: 6000 }, (_, at) => [
      frameOf(FRAME.HEADERS, FLAG.END_HEADERS, 2 * at + 3, at === 0 ? first : request),
      reset(2 * at + 3),
    ]);
    client.send(ACK, ...cancelled.flat(), message(1, 'a', 0));
    await client.next(({ stream }) => stream === 1);
    expect(client.received.filter(({ type }) => type === FRAME.GOAWAY)).toEqual([]);
    expect(client.received.find(({ stream }) => stream === 1).fields[':status']).toBe('200');
  });

  test.each([[{}], [AS_GO]])('a flood of them is told to go away (%j)', async (agent) => {
    const { raw, session } = await serve();
    const flood = await raw();
    await flood.greet();
    flood.send(headers(1, '/t/Hold', agent), ...Array(100_000).fill(reset(1)));
    await flood.next(({ type }) => type === FRAME.GOAWAY);
    expect(await call(session(), '/t/Echo')).toMatchObject(OK);
  });
});

describe.each([
  ['behind a relay', { ':authority': 'a/b' }],
  ['with no relay', AS_GO],
])('%s', (_, usual) => {
  const serveFrom = (firstPath) => serve(usual === AS_GO ? firstPath : undefined);

  test('thousands of headers, and long ones, are taken', async () => {
    const session = (await serveFrom('/t/Echo')).session();
    await call(session, '/t/Echo', usual);
    for (const [length, bytes] of [
      [5000, 10],
      [usual === AS_GO ? 2 : 10, 50_000],
    ]) {
      const many = Array.from({ length }, (_, at) => [`x-${at}`, 'v'.repeat(bytes)]);
      const more = { ...usual, ...Object.fromEntries(many), token: 'last' };
      expect(await call(session, '/t/Echo', more)).toMatchObject({ ...OK, reply: 'last' });
    }
  });

  test('a client that opens streams without end is cut off, and harms no other', async () => {
    const limit = vi.spyOn(opening, 'MAX_STREAMS_PER_CONNECTION', 'get').mockReturnValue(100);
    onTestFinished(() => limit.mockRestore());
    const { raw, session } = await serveFrom('/t/Hold');
    const flood = await raw();
    await flood.greet();
    const more = Array.from({ length: 500 }, (_, at) => headers(2 * at + 3, '/t/Hold'));
    flood.send(headers(1, '/t/Hold', usual), ...more);
    await expect.poll(() => flood.socket.destroyed).toBe(true);
    expect(await call(session(), '/t/Echo')).toMatchObject(OK);
  });

  test('a call ends at its deadline, and its handler is told', async () => {
    const { held, session } = await serveFrom('/t/Hold');
    const client = session();
    const within = (timeout) => ({ ...usual, 'grpc-timeout': timeout });
    const late = { 'grpc-status': '4' };
    await expect
      .poll(async () => (await call(client, '/t/Hold', within('20m'))) && held.length)
      .toBe(1);
    expect(await call(client, '/t/Hold', within('20000u'))).toMatchObject(late);
    expect(held[0].call.signal.aborted).toBe(true);
    expect(await call(client, '/t/Stream', within('20m'))).toMatchObject(late);
    expect(await call(client, '/t/Echo', within('1n'))).toMatchObject(late);
    for (const timeout of ['1M', '99999999H'])
      expect(await call(client, '/t/Echo', within(timeout))).toMatchObject(OK);
    for (const timeout of ['5', '1.5S', '-1S', '123456789S', '1s'])
      expect(await call(client, '/t/Echo', within(timeout))).toMatchObject({ 'grpc-status': '13' });
  });

  test('each fault of compression has the status that gRPC gives it', async () => {
    const session = (await serveFrom('/t/Echo')).session();
    const packed = (bytes) => frame(bytes).fill(1, 0, 1);
    const send = (encoding, body) =>
      call(session, '/t/Echo', { ...usual, ...(encoding && { 'grpc-encoding': encoding }) }, body);
    expect(await send('snappy')).toMatchObject({
      'grpc-status': '12',
      'grpc-accept-encoding': 'identity,gzip,deflate',
    });
    expect(await send('gzip', packed(gzipSync('hi')))).toMatchObject({ reply: 'hi' });
    expect(await send('gzip')).toMatchObject({ reply: 'hi' });
    for (const [encoding, body] of [
      ['gzip', Buffer.from('no')],
      ['identity', gzipSync('')],
      ['', gzipSync('')],
    ])
      expect(await send(encoding, packed(body))).toMatchObject({ 'grpc-status': '13' });
  });

  test('a drain answers the calls that have begun, and begins none that it has disowned', async () => {
    const { held, raw, server } = await serveFrom('/t/Stream');
    const client = await raw();
    await client.greet();
    client.send(headers(1, '/t/Stream', usual), headers(3, '/t/Hold', usual), message(3, 'a'));
    await client.next(isSettingsAck);
    client.send(ACK);
    await expect.poll(() => held.length).toBe(1);
    client.send(headers(5, '/t/Hold', usual), message(5, 'a'));
    const drained = Promise.all(server.drain(STOPPING));

    const goaway = await client.next(({ type }) => type === FRAME.GOAWAY);
    expect(goaway.bytes.subarray(9)).toEqual(Buffer.of(0, 0, 0, 3, 0, 0, 0, 0));
    client.received.length = 0;
    held[0].answer();
    expect(await client.statusOf(3)).toMatchObject(OK);
    expect(await client.statusOf(1)).toMatchObject({ 'grpc-status': '14' });
    client.socket.end(ACK);
    await drained;
    expect(held).toHaveLength(1);
  });

  test('a drain ends for a client that stays connected, with no stream open', async () => {
    const { raw, server } = await serveFrom('/t/Echo');
    const client = await raw();
    await client.greet();
    client.send(headers(1, '/t/Echo', usual), message(1, 'a'));
    await client.statusOf(1);
    client.send(ACK);
    client.received.length = 0;
    const drained = vi.fn();
    const after = vi.spyOn(systemClock, 'after');
    onTestFinished(() => after.mockRestore());
    void Promise.all(server.drain(STOPPING)).then(drained);
    await client.next(({ type }) => type === FRAME.GOAWAY);
    // With no stream open, Node reads nothing after this frame, and so no acknowledgement.
    client.send(frameOf(FRAME.PING, 0, 0, Buffer.alloc(8)));
    for (const [delayMs, callback] of after.mock.calls) if (delayMs <= 2500) callback();
    await expect.poll(() => drained, { timeout: 2500 }).toHaveBeenCalled();
  });

  test('a drain, which waits for no connection that has only streams, begins no call on one', async () => {
    const { held, raw, server } = await serveFrom('/t/Stream');
    const client = await raw();
    await client.greet();
    client.send(headers(1, '/t/Stream', usual), message(1, 'a', 0));
    await client.next(({ stream }) => stream === 1);
    expect(server.drain(STOPPING)).toEqual([]);
    client.send(headers(3, '/t/Hold', usual), message(3, 'a'));
    const refusal = await client.next(({ type }) => type === FRAME.RST_STREAM);
    expect(refusal.bytes.readUInt32BE(9)).toBe(constants.NGHTTP2_REFUSED_STREAM);
    expect(held).toEqual([]);
  });
});

test('a drain tells a client that has made no call yet that none was served', async () => {
  const { raw, server } = await serve();
  const client = await raw();
  await client.greet();
  expect(server.drain(STOPPING)).toEqual([]);
  const goaway = await client.next(({ type }) => type === FRAME.GOAWAY);
  expect(goaway.bytes.subarray(9)).toEqual(Buffer.alloc(8));
});

test('connections that are damaged, or cut at any byte, harm no other', async () => {
  const { raw, session } = await serve();
  const dice = new Dice(1);
  const pieces = (id) => [
    headers(id, dice.pick(['/t/Echo', '/t/Hold', '/t/Stream']), {
      ':authority': dice.pick(['', 'a']),
    }),
    message(id, 'a', dice.pick([0, 1])),
    dice.pick([ACK, reset(id), frameOf(dice.integer(0, 10), 0, 0, Buffer.alloc(8))]),
  ];
  for (let count = 0; count < 300; count++) {
    const bytes = Buffer.concat([HELLO, ...[1, 3, 5, 7].flatMap(pieces)]);
    for (let flips = dice.integer(0, 3); flips > 0; flips--)
      bytes[dice.integer(0, bytes.length - 1)] ^= 1 << dice.integer(0, 7);
    const { socket } = await raw();
    const at = dice.integer(1, bytes.length);
    await new Promise((sent) => socket.write(bytes.subarray(0, at), sent));
    if (dice.chance(0.7)) socket.end(bytes.subarray(at));
    else socket.resetAndDestroy();
  }
  expect(await call(session(), '/t/Echo')).toMatchObject(OK);
});
