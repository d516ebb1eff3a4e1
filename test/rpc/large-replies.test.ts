// Large replies to clients that do not take them.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, onTestFinished, test, vi } from 'vitest';
import { systemClock } from '../../src/platform/clock.ts';
import { silentLogger } from '../../src/platform/logger.ts';
import { listen } from '../../src/platform/sockets/listener.ts';
import { ReadBudget } from '../../src/rpc/grpc/read-budget.ts';
import { ReplyRoom, Reservation } from '../../src/rpc/grpc/reply-room.ts';
import { RpcServer } from '../../src/rpc/grpc/rpc-server.ts';
import { FRAME, frameOf } from '../../src/rpc/http2/frames.ts';
import { untilTestEnds } from '../support/scratch.ts';
import { headers, message, rawClient } from './raw-client.ts';

const MIB = 1024 * 1024;
const PATIENTLY = { interval: 5, timeout: 20_000 };

async function serve(handler) {
  const replyRoom = new ReplyRoom(100 * MIB);
  const routes = {
    unary: new Map([['/t/List', (_, call) => handler(call.reserve())]]),
    streams: new Map(),
  };
  const setup = { budget: new ReadBudget(systemClock), ownPath: '', replyRoom, serveOther() {} };
  const server = untilTestEnds(new RpcServer(routes, 1000, setup));
  const listener = untilTestEnds(await listen('127.0.0.1:0', silentLogger));
  listener.accept((socket) => server.accept(socket));
  const client = await rawClient(listener.address);
  await client.greet();
  return { client, replyRoom };
}

test.each([
  ['its deadline', 7000],
  ['a long stall', 30_000],
])('after %s, a reply that no reset can follow gives up its room and its memory', async (_, ms) => {
  let lastPiece: WeakRef<object> | undefined;
  const { client, replyRoom } = await serve(async (reservation) => {
    const pieces = Array.from({ length: 4 }, () => new Uint8Array(16 * MIB));
    reservation.grow(64 * MIB);
    lastPiece = new WeakRef(pieces[3]);
    return pieces;
  });
  const after = vi.spyOn(systemClock, 'after');
  onTestFinished(() => after.mockRestore());
  // With windows so wide, it is the socket that fills.
  client.socket.pause();
  client.send(
    frameOf(FRAME.SETTINGS, 0, 0, Buffer.of(0, 4, 64, 0, 0, 0)),
    frameOf(FRAME.WINDOW_UPDATE, 0, 0, Buffer.of(64, 0, 0, 0)),
    headers(1, '/t/List', { 'grpc-timeout': ms === 7000 ? '7S' : '1H' }),
    message(1, ''),
  );
  await expect.poll(() => replyRoom.usedBytes, PATIENTLY).toBeGreaterThan(0);
  await new Promise(setImmediate);
  after.mock.calls.findLast(([delayMs]) => delayMs === ms)[1]();
  after.mockClear();

  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  await expect.poll(() => replyRoom.usedBytes).toBe(0);
  await expect.poll(() => collect() ?? lastPiece.deref() === undefined).toBe(true);
});

test.each([
  ['a small reply', () => new Uint8Array(1)],
  ['an error', () => Promise.reject(new Error('compacted'))],
])('a turn that ends in %s is over, though the stream stays open', async (_, outcome) => {
  const { client, replyRoom } = await serve(async (reservation) => {
    const other = new Reservation(replyRoom);
    other.grow(100 * MIB);
    reservation.grow(MIB);
    other.close();
    await reservation.nextTurn();
    return outcome();
  });
  client.send(headers(1, '/t/List'), message(1, '', 0));
  await client.statusOf(1);
  expect(new Reservation(replyRoom).grow(MIB)).toBe(true);
});
