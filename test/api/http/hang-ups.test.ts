// Node does not tell every response that its caller has gone.
import { once } from 'node:events';
import { connect, constants, createServer } from 'node:http2';
import { connect as dial } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { HttpServer } from '../../../src/api/http/http-server.ts';
import { silentLogger as logger } from '../../../src/platform/logger.ts';
import { listen } from '../../../src/platform/sockets/listener.ts';
import { untilTestEnds } from '../../support/scratch.ts';

async function serve() {
  const signals = [];
  async function handle({ signal }) {
    signals.push(signal);
    await once(signal, 'abort');
    return { body: 'late' };
  }
  const routes = new Map([['/wait', { method: 'GET', handle }]]);
  const server = untilTestEnds(
    new HttpServer({ routes, maxBodyBytes: 100, allowedHosts: [], logger }),
  );
  const listener = untilTestEnds(await listen('127.0.0.1:0', logger));
  async function expectForgotten(count, hangUp) {
    await expect.poll(() => signals.length).toBe(count);
    const awaited = server.drain();
    expect(awaited).toHaveLength(count);
    hangUp();
    await expect.poll(() => signals.every(({ aborted }) => aborted)).toBe(true);
    await Promise.all(awaited);
    expect(server.drain()).toEqual([]);
  }
  return { server, listener, expectForgotten };
}

test('requests that wait behind another on their connection end with it', async () => {
  const { server, listener, expectForgotten } = await serve();
  listener.accept((socket) => server.accept(socket));
  const socket = dial(Number(listener.address.split(':')[1]), '127.0.0.1');
  socket.write('GET /wait HTTP/1.1\r\nhost: localhost\r\n\r\n'.repeat(3));
  await expectForgotten(3, () => socket.destroy());
});

test.each(['GET', 'HEAD'])('a %s over HTTP/2 ends when it is cancelled', async (method) => {
  const { server, listener, expectForgotten } = await serve();
  listener.accept((socket) =>
    createServer()
      .on('stream', (stream, headers, _, rawHeaders) =>
        server.acceptStream({ stream, headers, rawHeaders, socket }),
      )
      .emit('connection', socket),
  );
  const session = connect(`http://${listener.address}`).on('error', () => {});
  onTestFinished(() => session.destroy());
  const stream = session.request({ ':method': method, ':path': '/wait' });
  await expectForgotten(1, () => stream.close(constants.NGHTTP2_CANCEL));
});
