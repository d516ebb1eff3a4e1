// The server against clients that are odd, broken or silent, most of them written frame by frame.
import { once } from 'node:events';
import { connect as connectSession } from 'node:http2';
import { connect } from 'node:net';
import { connect as connectSecure } from 'node:tls';
import { Client, credentials } from '@grpc/grpc-js';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { detectProtocol } from '../../src/api/detect-protocol.ts';
import { systemClock } from '../../src/platform/clock.ts';
import { silentLogger } from '../../src/platform/logger.ts';
import { listen } from '../../src/platform/sockets/listener.ts';
import { secured } from '../../src/platform/sockets/tls.ts';
import { frame } from '../../src/rpc/grpc/framing.ts';
import { RpcServer } from '../../src/rpc/grpc/rpc-server.ts';
import { scratchAuthority } from '../support/certificates.ts';
import { untilTestEnds } from '../support/scratch.ts';

const [DATA, HEADERS, RESET, SETTINGS, PING, GOAWAY] = [0, 1, 3, 4, 6, 7];
const [END_HEADERS, CANCEL] = [4, 8];
const CALL = {
  ':method': 'POST',
  ':scheme': 'http',
  ':authority': 'localhost',
  ':path': '/t/Echo',
  'content-type': 'application/grpc',
};

const same = (bytes) => bytes;
const ignore = () => {};

function packet(type, flags, stream, body) {
  return Buffer.concat([Buffer.of(0, 0, body.length, type, flags, 0, 0, 0, stream), body]);
}

function opening(stream, headers = CALL) {
  const text = (each) => [each.length, ...Buffer.from(each)];
  const fields = Object.entries(headers).flatMap((field) => [0, ...field.flatMap(text)]);
  return packet(HEADERS, END_HEADERS, stream, Buffer.from(fields));
}

const beforeStop = packet(GOAWAY, 0, 0, Buffer.alloc(8));

/** Gives the way to let one interval between pings pass. */
function stopClock() {
  const due = new Set();
  const stopped = vi.spyOn(systemClock, 'after').mockImplementation((_, callback) => {
    due.add(callback);
    return { cancel: () => due.delete(callback) };
  });
  onTestFinished(() => stopped.mockRestore());
  return () => {
    for (const callback of [...due]) if (due.delete(callback)) callback();
  };
}

describe.each(['TCP', 'TLS'])('over %s', (way) => {
  async function serve() {
    const echo = (pipe) =>
      pipe.listen({ message: (each) => pipe.send(each), drained: ignore, closed: ignore });
    const routes = { unary: new Map(), streams: new Map([['/t/Echo', echo]]) };
    const server = untilTestEnds(new RpcServer(routes, 1000));
    const { ca, issue } = await scratchAuthority();
    const plain = untilTestEnds(await listen('127.0.0.1:0', silentLogger));
    const listener = way === 'TLS' ? secured(plain, await issue(), silentLogger) : plain;
    const accepted = [];
    listener.accept((socket) => {
      accepted.push(socket);
      detectProtocol(socket, () => server.accept(socket));
    });
    const port = Number(plain.address.split(':')[1]);
    const dial = (options) => {
      const target = { host: '127.0.0.1', port, ca, ALPNProtocols: ['h2'], ...options };
      const socket = (way === 'TLS' ? connectSecure : connect)(target).on('error', ignore);
      onTestFinished(() => void socket.destroy());
      return socket;
    };
    /** Sends the packets as one, and never answers or hangs up. */
    const send = async (...packets) => {
      const [at, socket] = [accepted.length, dial({ allowHalfOpen: true }).resume()];
      const preface = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
      socket.write(Buffer.concat([preface, packet(SETTINGS, 0, 0, Buffer.of()), ...packets]));
      await expect.poll(() => accepted[at]?.bytesRead ?? 0, { interval: 1 }).toBeGreaterThan(0);
    };
    const session = () =>
      connectSession('http://localhost', { createConnection: () => dial() }).on('error', ignore);
    return { port, ca, accepted, send, session, pass: stopClock() };
  }

  const echoOf = async (stream) => (await once(stream.end(frame(Buffer.of(7))), 'data'))[0];

  test.each([
    ['opens a stream after its GOAWAY', [opening(1), beforeStop, opening(3)]],
    [
      'resets a stream as it opens it',
      [
        opening(1, { ...CALL, 'content-type': 'text/plain' }),
        packet(RESET, 0, 1, Buffer.of(0, 0, 0, CANCEL)),
      ],
    ],
    ['breaches the protocol', [opening(1), packet(DATA, 0, 0, Buffer.of(1))]],
    ['sends a ping of the wrong size', [packet(PING, 0, 0, Buffer.of(1))]],
    ['says GOAWAY and stays', [beforeStop]],
    ['falls silent', [opening(1)]],
  ])('a client that %s harms no other, and loses its connection', async (_, packets) => {
    const { accepted, send, session, pass } = await serve();
    await send(...packets);
    expect(await echoOf(session().request(CALL))).toEqual(frame(Buffer.of(7)));
    for (let interval = 0; interval < 3; interval++) pass();
    expect(accepted[0].destroyed).toBe(true);
  });

  /** A client is as good as blocked while two intervals pass in one turn of the event loop. */
  async function outlastPings(stream, message, pass) {
    for (let round = 0; round < 12; round++) {
      stream.write(message);
      await once(stream, 'data');
      if (round % 3 === 0) for (let interval = 0; interval < 2; interval++) pass();
    }
  }

  test('a grpc-js client that answers its pings late keeps its stream', async () => {
    const { port, ca, accepted, pass } = await serve();
    const trust =
      way === 'TLS' ? credentials.createSsl(Buffer.from(ca)) : credentials.createInsecure();
    const options = { 'grpc.enable_http_proxy': 0, 'grpc.ssl_target_name_override': 'localhost' };
    const client = untilTestEnds(new Client(`127.0.0.1:${port}`, trust, options));
    const stream = client.makeBidiStreamRequest('/t/Echo', same, same).on('error', ignore);
    await outlastPings(stream, Buffer.of(7), pass);
    expect(accepted.map(({ destroyed }) => destroyed)).toEqual([false]);
  });

  test('a client that has said GOAWAY may finish its stream, however long that takes', async () => {
    const { accepted, session, pass } = await serve();
    const client = session();
    const stream = client.request(CALL).on('error', ignore);
    await outlastPings(stream, frame(Buffer.of(7)), ignore);
    client.close();
    await outlastPings(stream, frame(Buffer.of(7)), ignore);
    await outlastPings(stream, frame(Buffer.of(7)), pass);
    expect(accepted[0].destroyed).toBe(false);
  });

  // Node 20 would corrupt its heap on the next stream, which seldom shows at once.
  test('a GOAWAY is not answered with another while a stream is open', async () => {
    const { session } = await serve();
    const [client, told] = [session(), vi.fn()];
    const stream = client.on('goaway', told).request(CALL).on('error', ignore);
    await outlastPings(stream, frame(Buffer.of(7)), ignore);
    client.close();
    await outlastPings(stream, frame(Buffer.of(7)), ignore);
    expect(told).not.toHaveBeenCalled();
  });

  test('a call must be a POST', async () => {
    const { session } = await serve();
    const [headers] = await once(session().request({ ...CALL, ':method': 'HEAD' }), 'response');
    expect(headers).toMatchObject({ ':status': 405, allow: 'POST' });
  });
});
