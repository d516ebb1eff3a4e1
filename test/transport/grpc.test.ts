// Our ends of gRPC, each against grpc-js.
import dns from 'node:dns';
import { PassThrough } from 'node:stream';
import { Client, credentials, Metadata, Server, ServerCredentials } from '@grpc/grpc-js';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { KeelsonError } from '../../src/base/errors.ts';
import { silentLogger } from '../../src/platform/logger.ts';
import { parseAddress } from '../../src/platform/sockets/address.ts';
import { listen } from '../../src/platform/sockets/listener.ts';
import { grpcDialer } from '../../src/rpc/grpc/dial.ts';
import { Deframer, frame } from '../../src/rpc/grpc/framing.ts';
import { RpcServer } from '../../src/rpc/grpc/rpc-server.ts';
import { StreamPipe } from '../../src/rpc/grpc/stream-pipe.ts';
import { untilTestEnds } from '../support/scratch.ts';

const same = (bytes) => bytes;
const LIMIT = 100_000;

async function serve(unary, options) {
  const server = untilTestEnds(
    new RpcServer({ unary: new Map([['/t/Call', unary]]), streams: new Map() }, LIMIT),
  );
  const listener = untilTestEnds(await listen('127.0.0.1:0', silentLogger));
  listener.accept((socket) => server.accept(socket));
  const client = untilTestEnds(
    new Client(listener.address, credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
      ...options,
    }),
  );
  return (bytes, path = '/t/Call', started = () => {}) =>
    new Promise((resolve) =>
      started(
        client.makeUnaryRequest(path, same, same, bytes, new Metadata(), (error, reply) =>
          resolve(error ?? reply),
        ),
      ),
    );
}

test('messages come out whole however their bytes are cut, and nothing stays held', () => {
  const messages = fc.array(fc.uint8Array({ maxLength: 40 }).map((bytes) => Buffer.from(bytes)));
  fc.assert(
    fc.property(messages, fc.infiniteStream(fc.integer({ min: 1, max: 50 })), (sent, cuts) => {
      const [bytes, allowance, received] = [Buffer.concat(sent.map(frame)), { bytes: LIMIT }, []];
      const deframer = new Deframer(40, allowance);
      for (let at = 0; at < bytes.length; ) {
        const end = at + cuts.next().value;
        deframer.push(bytes.subarray(at, end), (message) => received.push(message));
        at = end;
      }
      expect([received, allowance.bytes]).toEqual([sent, LIMIT]);
    }),
    { seed: 1 },
  );
});

test('streams that stall in large messages cannot hold more than their allowance', () => {
  const allowance = { bytes: 1000 };
  const half = frame(Buffer.alloc(1200)).subarray(0, 600);
  const first = new Deframer(LIMIT, allowance);
  first.push(half, same);
  expect(() => new Deframer(LIMIT, allowance).push(half, same)).toThrow('Too many large messages');
  first.release();
  expect(allowance.bytes).toBe(1000);
});

test('a message that arrives byte by byte is charged for each piece', () => {
  const deframer = new Deframer(LIMIT, { bytes: 10_000 });
  const trickle = () => {
    for (const byte of frame(Buffer.alloc(5000))) deframer.push(Buffer.of(byte), same);
  };
  expect(trickle).toThrow('Too many large messages');
});

test('a small piece of a message does not keep the large packet that it came in', () => {
  const [packet, received] = [Buffer.alloc(65_536), []];
  const deframer = new Deframer(LIMIT, { bytes: LIMIT });
  packet.set(frame(Buffer.of(1, 2)));
  deframer.push(packet.subarray(0, 6), same);
  packet.fill(0);
  deframer.push(Buffer.of(2), (message) => received.push(...message));
  expect(received).toEqual([1, 2]);
});

test('a pipe that is closed by one message holds nothing of the next', () => {
  const [stream, allowance] = [new PassThrough(), { bytes: LIMIT }];
  const pipe = new StreamPipe(stream, new Deframer(LIMIT, allowance), { close: same });
  pipe.listen({ message: () => pipe.close(), drained: same, closed: same });
  const half = frame(Buffer.alloc(1200)).subarray(0, 600);
  stream.emit('data', Buffer.concat([frame(Buffer.of(1)), half]));
  expect(allowance.bytes).toBe(LIMIT);
});

test('a call gets its answer, or a status that names the cause', async () => {
  const call = await serve(async (request) => {
    if (request.length === 1)
      throw new KeelsonError('INVALID_REQUEST', ' 100% naïve\r\nx-injected: 1');
    return request;
  });
  expect(await call(Buffer.alloc(0))).toHaveLength(0);
  expect(await call(Buffer.alloc(LIMIT))).toHaveLength(LIMIT);
  expect(await call(Buffer.of(1))).toMatchObject({
    code: 3,
    details: ' 100% naïve\r\nx-injected: 1',
  });
  expect(await call(Buffer.alloc(10 * LIMIT))).toMatchObject({
    code: 8,
    details: expect.stringContaining('the limit is 100000'),
  });
  expect(await call(Buffer.alloc(2), '/t/Other')).toMatchObject({ code: 12 });
});

test('a compressed request is unpacked, within the limit', async () => {
  const call = await serve(async (request) => request, { 'grpc.default_compression_algorithm': 2 });
  expect(await call(Buffer.alloc(LIMIT))).toHaveLength(LIMIT);
  expect(await call(Buffer.alloc(LIMIT + 1))).toMatchObject({ code: 8 });
});

test('a handler learns that its caller has gone', async () => {
  let [pending, signal] = [undefined, undefined];
  const call = await serve((_request, context) => {
    ({ signal } = context);
    return new Promise(() => {});
  });
  void call(Buffer.alloc(1), undefined, (started) => {
    pending = started;
  });
  await expect.poll(() => signal?.aborted).toBe(false);
  pending.cancel();
  await expect.poll(() => signal.aborted).toBe(true);
});

test('a pipe talks to a grpc-js server, and tells why it ended', async () => {
  const server = new Server();
  onTestFinished(() => server.forceShutdown());
  const echoOnce = (stream) =>
    stream.once('data', (message) =>
      stream.write(message, () => stream.emit('error', { code: 14, details: 'enough' })),
    );
  server.register('/t/Stream', echoOnce, same, same, 'bidi');
  const port = await new Promise((resolve) =>
    server.bindAsync('127.0.0.1:0', ServerCredentials.createInsecure(), (_error, bound) =>
      resolve(bound),
    ),
  );
  const pipe = grpcDialer('/t/Stream', { maxMessageBytes: LIMIT })(`127.0.0.1:${port}`);
  const received = [];
  const reason = new Promise((closed) =>
    pipe.listen({ message: (each) => received.push(each.length), drained: same, closed }),
  );
  pipe.send(Buffer.alloc(LIMIT));
  expect((await reason).message).toContain('enough');
  expect(received).toEqual([LIMIT]);
});

test('a host name is looked up for each connection, so a peer that moves is found', async () => {
  const after = untilTestEnds(await listen('127.0.0.1:0', silentLogger));
  const { port } = parseAddress(after.address);
  const before = untilTestEnds(await listen(`127.0.0.2:${port}`, silentLogger));
  const reached = [];
  for (const listener of [before, after]) {
    listener.accept((socket) => {
      reached.push(listener.address);
      socket.destroy();
    });
  }
  const lookup = vi.spyOn(dns, 'lookup');
  onTestFinished(() => lookup.mockRestore());

  const dial = grpcDialer('/t/Stream', { maxMessageBytes: LIMIT });
  // The true address comes last, since the process remembers it.
  for (const address of ['127.0.0.2', '127.0.0.1']) {
    lookup.mockImplementation((_name, _options, found) =>
      process.nextTick(found, null, [{ address, family: 4 }]),
    );
    await new Promise((closed) =>
      dial(`localhost:${port}`).listen({ message: same, drained: same, closed }),
    );
  }
  expect(reached).toEqual([before.address, after.address]);
});
