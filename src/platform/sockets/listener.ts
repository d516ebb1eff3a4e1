import { once } from 'node:events';
import {
  type AddressInfo,
  createServer,
  type ListenOptions,
  type Server,
  type Socket,
} from 'node:net';
import { KeelsonError, messageOf } from '../../base/errors.ts';
import type { Logger } from '../logger.ts';
import { checkEndpoint, formatAddress, parseAddress, socketPathOf } from './address.ts';
import { pathOfInheritedSocket, removeStaleSocket } from './unix-socket.ts';

const MAX_CONNECTIONS = 16_384;
const SERVER_OPTIONS = {
  noDelay: true,
  // A caller whose machine has vanished would otherwise hold its connection for ever.
  keepAlive: true,
  keepAliveInitialDelay: 30_000,
};

/** A bound port. It is bound before storage opens, so that a busy port leaves nothing behind. */
export interface Listener {
  /** The host as it was given and the port that was bound, or `unix:PATH`. */
  readonly address: string;
  /** Hands over each connection from now on. Until then they are dropped, or on an inherited socket, kept. */
  accept(handler: (socket: Socket) => void): void;
  /** Frees the port and destroys every connection that is still open. Idempotent. */
  close(): Promise<void>;
}

/** The number in `fd:N`, which names a socket that the process has inherited. */
export function descriptorOf(address: string): number | undefined {
  return /^fd:\d{1,5}$/.test(address) ? Number(address.slice(3)) : undefined;
}

/** Takes `host:port`, `unix:PATH` or `fd:N`. */
export async function listen(address: string, logger: Logger): Promise<Listener> {
  const place = placeOf(address);
  const sockets = new Set<Socket>();
  // The connection that made a supervisor start this process should not be the one to fail.
  const keepsEarly = place.fd !== undefined;
  let handle: ((socket: Socket) => void) | undefined;

  const server = createServer(SERVER_OPTIONS, (socket) => {
    sockets.add(socket);
    socket.on('close', () => sockets.delete(socket));
    socket.on('error', (error) => logger.debug({ error: error.message }, 'connection failed'));
    if (handle) handle(socket);
    else if (!keepsEarly) socket.destroy();
  });
  server.maxConnections = MAX_CONNECTIONS;
  try {
    if (place.path !== undefined) await removeStaleSocket(place.path);
    await once(server.listen(place), 'listening');
  } catch (cause) {
    throw bindError(address, cause);
  }
  server.on('error', (error) => logger.warn({ address, error: error.message }, 'accept failed'));

  return {
    address: await boundAddress(server, place),
    accept(handler: (socket: Socket) => void): void {
      if (keepsEarly && !handle) for (const socket of sockets) handler(socket);
      handle = handler;
    },
    close: (): Promise<void> =>
      new Promise((resolve) => {
        server.close(() => resolve());
        for (const socket of sockets) socket.destroy();
      }),
  };
}

type Place = ListenOptions & { readonly fd?: number };

function placeOf(address: string): Place {
  const [fd, path] = [descriptorOf(address), socketPathOf(address)];
  if (fd !== undefined) return { fd };
  checkEndpoint(address);
  return path === undefined ? parseAddress(address) : { path };
}

async function boundAddress(server: Server, { fd, path, host }: Place): Promise<string> {
  const bound = server.address() as AddressInfo | string | null;
  if (bound && typeof bound === 'object')
    return formatAddress({ host: host ?? bound.address, port: bound.port });
  const found = fd === undefined ? path : await pathOfInheritedSocket(fd);
  return found === undefined ? `fd:${fd}` : `unix:${found}`;
}

/** Several listeners as one, under the address of the first. */
export function together(listeners: readonly [Listener, ...Listener[]]): Listener {
  return {
    address: listeners[0].address,
    accept(handler: (socket: Socket) => void): void {
      for (const listener of listeners) listener.accept(handler);
    },
    close: async () => void (await Promise.all(listeners.map((listener) => listener.close()))),
  };
}

function bindError(address: string, cause: unknown): KeelsonError {
  const { code } = cause as NodeJS.ErrnoException;
  const isSocket = socketPathOf(address) !== undefined;
  let problem = messageOf(cause);
  if (code === 'EADDRINUSE') problem = `the ${isSocket ? 'socket' : 'port'} is already in use`;
  else if (code === 'EADDRNOTAVAIL') problem = 'this machine has no such address';
  else if (descriptorOf(address) !== undefined)
    problem = 'no listening socket was passed under that number';
  else if (isSocket && code === 'EACCES')
    problem = 'its directory is missing, or may not be written to';
  const failure = code === 'EADDRINUSE' ? 'ADDRESS_IN_USE' : 'INVALID_ADDRESS';
  return new KeelsonError(failure, `Cannot listen on ${address}: ${problem}`, { cause });
}
