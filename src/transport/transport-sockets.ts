// Has a user's transport pass for the system's sockets, so that all above them runs unchanged.
import type { Socket } from 'node:net';
import { Duplex, finished } from 'node:stream';
import { KeelsonError, messageOf } from '../base/errors.ts';
import type { Logger } from '../platform/logger.ts';
import { bindError } from '../platform/sockets/binding.ts';
import { type Admission, Connections } from '../platform/sockets/connections.ts';
import type { Listener } from '../platform/sockets/listener.ts';
import { checkListener, type PeerTransport } from './peer-transport.ts';

const PASSING: readonly unknown[] = ['EADDRINUSE', 'EADDRNOTAVAIL', 'ENOTFOUND', 'EAI_AGAIN'];

/** Stands for a connection from before it is open. When either of the two ends, so does the other. */
class Bridge extends Duplex {
  readonly #unwanted = new AbortController();
  readonly #opened: Promise<Duplex>;
  #connection: Duplex | undefined;

  constructor(open: (signal: AbortSignal) => Duplex | Promise<Duplex>) {
    super({ allowHalfOpen: false });
    this.#opened = new Promise((resolve, reject) => {
      const opening = open(this.#unwanted.signal);
      // A stream that is given at once may fail at once, and must have a listener by then.
      if ('then' in opening) opening.then((late) => resolve(this.#attach(late))).catch(reject);
      else resolve(this.#attach(opening));
    });
    this.#opened.catch((error: unknown) => this.destroy(new Error(messageOf(error))));
  }

  override _read(): void {
    this.#connection?.resume();
  }

  /** Never within the call, since a transport in memory may answer at once, and HTTP/2 cannot be entered twice. */
  override _write(chunk: Buffer, _: string, done: (error?: Error | null) => void): void {
    this.#opened.then((connection) => connection.write(chunk, done)).catch(() => this.destroy());
  }

  override _writev(chunks: { chunk: Buffer }[], done: (error?: Error | null) => void): void {
    this._write(Buffer.concat(chunks.map(({ chunk }) => chunk)), '', done);
  }

  override _final(done: () => void): void {
    this.#opened.then((connection) => connection.end(done)).catch(() => this.destroy());
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#connection?.destroy();
    this.#unwanted.abort();
    done(error);
  }

  #attach(connection: Duplex): Duplex {
    connection.on('error', (error) => this.destroy(error));
    if (this.destroyed) return connection.destroy();
    this.#connection = connection;
    connection.on('data', (chunk: Buffer) => this.push(chunk) || connection.pause());
    finished(connection, { writable: false }, (error) =>
      error ? this.destroy() : this.push(null),
    );
    return connection;
  }
}

/** A failure to connect comes as an `error` event. */
export function connectThrough(transport: PeerTransport, address: string): Duplex {
  return new Bridge((signal) => transport.connect(address, signal));
}

export async function listenThrough(
  transport: PeerTransport,
  address: string,
  logger: Logger,
  admission: Admission,
): Promise<Listener> {
  const connections = new Connections(admission, logger);
  let handle: ((socket: Socket) => void) | undefined;
  let closing: Promise<void> | undefined;
  const accept = (connection: Duplex): void => {
    const socket = new Bridge(() => connection) as Duplex as Socket;
    socket.on('error', (error) => logger.debug({ error: error.message }, 'connection failed'));
    if (!handle || closing) socket.destroy();
    else if (connections.admit(socket, address)) handle(socket);
  };
  const refuse = (cause: unknown): never => {
    const problem = `Option transport cannot listen at ${address}: ${messageOf(cause)}`;
    throw new KeelsonError('INVALID_CONFIG', problem, { cause });
  };
  const listener = await Promise.resolve()
    .then(() => transport.listen(address, accept))
    .catch((error: NodeJS.ErrnoException | undefined) => {
      // These may pass, so they are reported as for the system's sockets, and not as a wrong option.
      if (error instanceof KeelsonError && error.code === 'ADDRESS_IN_USE') throw error;
      const cause = [error, error?.cause as typeof error].find((each) =>
        PASSING.includes(each?.code),
      );
      if (cause) throw bindError(address, cause);
      return refuse(error);
    });
  const close = async (): Promise<void> => {
    for (const socket of connections.all) socket.destroy();
    await listener.close();
  };
  try {
    checkListener(listener);
  } catch (error) {
    await close().catch(() => {});
    refuse(error);
  }
  return {
    address: listener.address,
    accept(handler: (socket: Socket) => void): void {
      handle = handler;
    },
    vouchFor: (socket: Socket): void => connections.vouchFor(socket),
    close: (): Promise<void> => (closing ??= close()),
  };
}
