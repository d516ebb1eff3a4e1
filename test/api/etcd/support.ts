import { on } from 'node:events';
import { connect } from 'node:http2';
import { Etcd3 } from 'etcd3';
import { onTestFinished } from 'vitest';
import { base64, Wire } from '../../../scripts/etcd/wire.ts';
import { scratchDirectory, startEngine, untilTestEnds } from '../../support/scratch.ts';

export { base64 };

export const wireTo = (address) => untilTestEnds(new Wire(address));

export const etcd3To = (hosts, options = {}) =>
  untilTestEnds(new Etcd3({ hosts, grpcOptions: { 'grpc.enable_http_proxy': 0 }, ...options }));

/** Given to every node that `startNode` starts. */
export const commonOptions = {};

/** A cluster of one, with a client of each API. It is in memory, unless its options need a disk. */
export async function startNode(given = {}) {
  const options = { listenClient: '127.0.0.1:0', ...commonOptions, ...given };
  if (options.keysOnDisk) options.dataDir ??= await scratchDirectory();
  const engine = await startEngine({ storage: options.dataDir ? 'wal' : 'memory', ...options });
  await engine.waitReady({ timeoutMs: 30_000 });
  const address = engine.clientAddress;
  return { engine, address, kv: engine.client({ timeoutMs: 30_000 }), wire: wireTo(address) };
}

/** An HTTP/2 connection, with no gRPC library in the way. */
export function sessionTo(url, options) {
  const session = connect(url, options).on('error', () => {});
  onTestFinished(() => session.destroy());
  return session;
}

export function openCall(session, path, more) {
  const headers = { ':method': 'POST', 'content-type': 'application/grpc', ...more };
  return session.request({ ...headers, ':path': path }).on('error', () => {});
}

/** A stream whose replies are read one at a time. */
export function duplex(wire, method, headers) {
  const stream = wire.open(method, headers).on('error', () => {});
  const replies = on(stream, 'data');
  const next = async () => (await replies.next()).value[0];
  return {
    stream,
    next,
    ask(request) {
      stream.write(request);
      return next();
    },
  };
}

/** Turns access control on. The user `app` may read and write `app/`. Passwords are the names. */
export async function enableAuth(wire) {
  for (const name of ['root', 'app']) {
    await wire.call('Auth/UserAdd', { name, password: name });
    await wire.call('Auth/RoleAdd', { name });
    await wire.call('Auth/UserGrantRole', { user: name, role: name });
  }
  const perm = { permType: 'Readwrite', key: base64('app/'), range_end: base64('app0') };
  await wire.call('Auth/RoleGrantPermission', { name: 'app', perm });
  await wire.call('Auth/AuthEnable');
  return async (name) => ({
    token: (await wire.call('Auth/Authenticate', { name, password: name })).token,
  });
}
