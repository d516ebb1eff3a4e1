// The body of a request to a streaming method has no end, so the limits hold for each object in it.
import { once } from 'node:events';
import { connect as dial } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { addGateway } from '../../../src/api/etcd/gateway/gateway.ts';
import { HttpServer } from '../../../src/api/http/http-server.ts';
import { Router } from '../../../src/api/router.ts';
import { systemClock } from '../../../src/platform/clock.ts';
import { silentLogger as logger } from '../../../src/platform/logger.ts';
import { parseAddress } from '../../../src/platform/sockets/address.ts';
import { listen } from '../../../src/platform/sockets/listener.ts';
import { untilTestEnds } from '../../support/scratch.ts';

const MAX_BYTES = 100;
const unfinished = (bytes = MAX_BYTES) => '{"a": "'.padEnd(bytes, 'x');

/** Its method answers each request. Gives the way to open a call and to send its first bytes. */
async function serve() {
  const [router, routes, pipes] = [new Router(), new Map(), []];
  router.streams.set('/etcdserverpb.Watch/Watch', (pipe) => {
    pipes.push(pipe);
    pipe.listen({ message: () => pipe.send(new Uint8Array()), drained() {}, closed() {} });
  });
  addGateway(routes, router, MAX_BYTES);
  const setup = { routes, maxBodyBytes: MAX_BYTES, allowedHosts: [], logger };
  const server = untilTestEnds(new HttpServer(setup));
  const listener = untilTestEnds(await listen('127.0.0.1:0', logger));
  listener.accept((socket) => server.accept(socket));
  function open(first) {
    const socket = dial(parseAddress(listener.address)).on('error', () => {});
    const call = { socket, heard: '' };
    onTestFinished(() => void socket.destroy());
    socket.on('data', (bytes) => Object.assign(call, { heard: call.heard + bytes }));
    socket.write(
      'POST /v3/watch HTTP/1.1\r\nhost: localhost\r\ntransfer-encoding: chunked\r\n\r\n',
    );
    call.send = (text) => socket.write(`${text.length.toString(16)}\r\n${text}\r\n`);
    call.replies = () => call.heard.split('"result"').length - 1;
    call.send(first);
    return call;
  }
  /** Holds as much as one call may. */
  async function hold() {
    const call = open(`{}${unfinished(MAX_BYTES - 2)}`);
    await expect.poll(call.replies).toBe(1);
    return call;
  }
  return { open, hold, pipes };
}

test('one object may be as large as a body, and a stream of them any size', async () => {
  const { open } = await serve();
  const [long, large] = [open('{}\n'.repeat(MAX_BYTES)), open(unfinished(MAX_BYTES + 1))];
  await expect.poll(long.replies).toBe(MAX_BYTES);
  await expect.poll(() => large.heard).toContain('larger than the limit of 100 bytes');
});

test('unfinished objects share the room for bodies, and give it back however their calls end', async () => {
  const { open, hold, pipes } = await serve();
  const calls = await Promise.all(Array.from({ length: 16 }, hold));
  const late = open(unfinished());
  await expect.poll(() => late.heard).toContain('Too many large requests');

  for (const pipe of pipes) pipe.close();
  for (const call of calls) await expect.poll(() => call.heard).toMatch(/0\r\n\r\n$/);
  for (const { socket } of calls) socket.destroy();
  const next = await Promise.all(Array.from({ length: 16 }, hold));
  for (const call of next) call.send('"}');
  for (const call of next) await expect.poll(call.replies).toBe(2);
});

test('a stream may be quiet between objects, but not in the middle of one', async () => {
  const { after } = systemClock;
  const spy = vi.spyOn(systemClock, 'after');
  onTestFinished(() => spy.mockRestore());
  spy.mockImplementation((delayMs, callback) => after(delayMs === 30_000 ? 1 : delayMs, callback));
  const { open } = await serve();
  const quiet = open('{}\n');
  await expect.poll(quiet.replies).toBe(1);
  await once(open(unfinished()).socket, 'close');
  quiet.send('{}');
  await expect.poll(quiet.replies).toBe(2);
}, 10_000);
