import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { formatAddress, parseAddress } from './address.ts';
import { KeelsonError, messageOf } from './errors.ts';
import type { Logger } from './logger.ts';

const MAX_CONNECTIONS = 16_384;

/** A bound port. It is bound before storage opens, so that a busy port leaves nothing behind. */
export interface Listener {
  /** The host as it was given, and the port that was bound. */
  readonly address: string;
  /** Hands over each connection from now on. Until then, connections are dropped. */
  accept(handler: (socket: Socket) => void): void;
  /** Frees the port and destroys every connection that is still open. Idempotent. */
  close(): Promise<void>;
}

export async function listen(address: string, logger: Logger): Promise<Listener> {
  const { host, port } = parseAddress(address);
  const sockets = new Set<Socket>();
  let handle = (socket: Socket): void => void socket.destroy();

  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.on('close', () => sockets.delete(socket));
    socket.on('error', (error) => logger.debug({ error: error.message }, 'connection failed'));
    handle(socket);
  });
  server.maxConnections = MAX_CONNECTIONS;
  try {
    await once(server.listen({ host, port }), 'listening');
  } catch (cause) {
    throw bindError(address, cause);
  }
  server.on('error', (error) => logger.warn({ address, error: error.message }, 'accept failed'));

  return {
    address: formatAddress({ host, port: (server.address() as AddressInfo).port }),
    accept(handler: (socket: Socket) => void): void {
      handle = handler;
    },
    close: (): Promise<void> =>
      new Promise((resolve) => {
        server.close(() => resolve());
        for (const socket of sockets) socket.destroy();
      }),
  };
}

function bindError(address: string, cause: unknown): KeelsonError {
  const failure = `Cannot listen on ${address}`;
  return (cause as NodeJS.ErrnoException).code === 'EADDRINUSE'
    ? new KeelsonError('ADDRESS_IN_USE', `${failure}: the port is already in use`, { cause })
    : new KeelsonError('INVALID_ADDRESS', `${failure}: ${messageOf(cause)}`, { cause });
}
