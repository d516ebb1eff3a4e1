import { once } from 'node:events';
import { connect as dial } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { detectProtocol } from '../../../src/api/detect-protocol.ts';
import { objectionTo } from '../../../src/api/http/guard.ts';
import { HttpServer } from '../../../src/api/http/http-server.ts';
import { json, readJson } from '../../../src/api/http/routes.ts';
import { silentLogger as logger } from '../../../src/platform/logger.ts';
import { listen } from '../../../src/platform/sockets/listener.ts';
import { http, statusOf } from '../../support/http.ts';
import { untilTestEnds } from '../../support/scratch.ts';

async function serve(more = {}) {
  const routes = new Map(
    Object.entries({
      '/page': { method: 'GET', handle: ({ query }) => ({ body: `hello ${query.get('to')}` }) },
      '/open': { method: 'GET', isPublic: true, handle: () => ({ body: 'ok' }) },
      '/echo': { method: 'POST', handle: async (call) => json(await readJson(call)) },
      ...more,
    }),
  );
  const server = untilTestEnds(
    new HttpServer({ routes, maxBodyBytes: 100, allowedHosts: ['Store.example'], logger }),
  );
  const listener = untilTestEnds(await listen('127.0.0.1:0', logger));
  listener.accept((socket) =>
    detectProtocol(socket, (protocol) =>
      protocol === 'http' ? server.accept(socket) : socket.end(socket.read()),
    ),
  );
  return listener.address;
}

function open(address) {
  const socket = dial({ host: '127.0.0.1', port: Number(address.split(':')[1]), noDelay: true });
  onTestFinished(() => void socket.destroy());
  return socket;
}

test('a request finds its route by path and method', async () => {
  const address = await serve();
  expect((await http(address, '/page?to=you?')).text).toBe('hello you?');
  expect(await http(address, '/page', { method: 'HEAD' })).toMatchObject({ status: 200, text: '' });
  expect(await http(address, '/echo')).toMatchObject({ status: 405, headers: { allow: 'POST' } });
  expect(await statusOf(address, '/../page/x')).toBe(404);
});

test('a body that is too large or is not JSON is refused with the reason', async () => {
  const address = await serve();
  const body = JSON.stringify('x'.repeat(99));
  expect((await http(address, '/echo', { body: '{"a":1}' })).text).toBe('{"a":1}\n');
  for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
    const answer = await http(address, '/echo', { body, headers });
    expect(answer).toMatchObject({ status: 413, text: expect.stringContaining('100 bytes') });
  }
  const answer = await http(address, '/echo', { body: '{' });
  expect(answer).toMatchObject({ status: 400, text: expect.stringContaining('not JSON') });
});

test.each([
  ['PRI * HTTP/2.0\r\n', /^PRI /],
  ['POST /echo HTTP/1.0\r\ncontent-length: 1\r\n\r\n7', /200 OK.*7\n$/s],
])('the protocol is found even if %j comes a byte at a time', async (request, answer) => {
  const socket = open(await serve()).on('error', () => {});
  const answered = text(socket);
  for (const byte of request) {
    if (socket.writable) await new Promise((sent) => socket.write(byte, () => setImmediate(sent)));
  }
  expect(await answered).toMatch(answer);
});

test('a streamed answer ends when its caller leaves', async () => {
  let hasEnded = false;
  async function* endless() {
    try {
      for (;;) yield 'x'.repeat(65_536);
    } finally {
      hasEnded = true;
    }
  }
  const socket = open(
    await serve({ '/s': { method: 'GET', handle: () => ({ body: endless() }) } }),
  );
  socket.write('GET /s HTTP/1.1\r\nhost: localhost\r\n\r\n');
  await once(socket, 'data');
  socket.destroy();
  await expect.poll(() => hasEnded).toBe(true);
});

test.each([
  [200, {}],
  [200, { host: 'localhost:2379', origin: 'http://localhost:2379' }],
  [200, { host: '[::1]:2379' }],
  [200, { host: 'store.example.' }],
  [200, { origin: 'https://proxy.example', 'sec-fetch-site': 'same-origin' }],
  [403, { origin: 'http://other.example' }],
  [403, { origin: 'null' }],
  [403, { host: 'localhost:2379', origin: 'http://localhost:3000' }],
  [403, { 'sec-fetch-site': 'same-site' }],
  [403, { 'sec-fetch-site': 'cross-site', 'sec-fetch-mode': 'navigate' }],
  [403, { host: 'rebound.example:2379', origin: 'http://rebound.example:2379' }],
  [403, { host: '127.0.0.1.rebound.example' }],
])('a POST gets %i with the headers %j', async (status, headers) => {
  const address = await serve();
  expect(await statusOf(address, '/echo', { body: '', headers })).toBe(status);
  expect(await statusOf(address, '/open', { headers })).toBe(200);
});

test('another site may link to a page, but not load it', async () => {
  const address = await serve();
  const from = (mode) => ({ headers: { 'sec-fetch-site': 'cross-site', 'sec-fetch-mode': mode } });
  expect(await statusOf(address, '/page', from('navigate'))).toBe(200);
  expect(await statusOf(address, '/page', from('no-cors'))).toBe(403);
});

test('from another machine, a program may use any name and a browser may not', () => {
  const asked = (headers, socket = { localAddress: '192.0.2.1' }) =>
    objectionTo({ method: 'POST', socket, headers: { host: 'any.example', ...headers } }, []);
  expect(asked({})).toBeUndefined();
  expect(asked({ origin: 'http://any.example' })).toContain('allowedHosts');
  expect(asked({ 'user-agent': 'Mozilla/5.0' })).toContain('allowedHosts');
  const secured = { localAddress: '192.0.2.1', encrypted: true };
  expect(asked({ origin: 'https://any.example' }, secured)).toBeUndefined();
});
