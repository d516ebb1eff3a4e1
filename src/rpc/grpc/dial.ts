import { type ClientHttp2Session, connect, type IncomingHttpHeaders } from 'node:http2';
import type { Duplex } from 'node:stream';
import { codeOfNumber, KeelsonError } from '../../base/errors.ts';
import { systemClock } from '../../platform/clock.ts';
import { socketPathOf } from '../../platform/sockets/address.ts';
import { openSocket, secureIfAsked } from '../../platform/sockets/open-socket.ts';
import type { TlsSource } from '../../platform/sockets/tls.ts';
import type { Dialer } from '../pipe.ts';
import { Deframer } from './framing.ts';
import { keepAlive, SESSION_OPTIONS, WINDOW_BYTES } from './session.ts';
import { CODE_TRAILER, StatusError } from './status.ts';
import { StreamPipe } from './stream-pipe.ts';

/** How long the last messages of a pipe that is closed may take to leave. */
const LINGER_MS = 250;

export interface DialOptions {
  readonly maxMessageBytes: number;
  /** Ping this often, and give the connection up when two pings in a row go unanswered. */
  readonly keepAliveMs?: number;
  readonly tls?: TlsSource | undefined;
  /** In place of the system's sockets. A failure to connect must come as an `error` event. */
  readonly connect?: ((address: string) => Duplex) | undefined;
}

/** Opens streams of the method at `path`, each on a connection of its own. Each looks its host name up afresh. */
export function grpcDialer(
  path: string,
  { maxMessageBytes, keepAliveMs, tls, connect: connectOwn }: DialOptions,
): Dialer {
  const headers = {
    ':method': 'POST',
    ':path': path,
    'content-type': 'application/grpc',
    te: 'trailers',
  };
  return (address) => {
    const socket = connectOwn
      ? secureIfAsked(connectOwn(address), address, tls)
      : openSocket(address, tls);
    const authority = socketPathOf(address) === undefined ? address : 'localhost';
    // The URL is not dialled, and an address need not be a valid one.
    const session = connect(`${tls ? 'https' : 'http'}://localhost`, {
      ...SESSION_OPTIONS,
      createConnection: () => socket,
    });
    const stream = session.request({ ...headers, ':authority': authority });
    const deframer = new Deframer(maxMessageBytes, { bytes: Number.POSITIVE_INFINITY });
    const pipe = new StreamPipe(stream, deframer, { close: () => hangUp(session, socket) });

    const lost = (problem: string, options?: ErrorOptions): void =>
      pipe.broke(
        new KeelsonError('CONNECTION_TIMEOUT', `No connection to ${address}: ${problem}`, options),
      );
    const failed = (error: NodeJS.ErrnoException): void => lost(describe(error));
    let ending: IncomingHttpHeaders = {};
    const ended = (): void => {
      const [number, details] = [ending[CODE_TRAILER], decoded(ending['grpc-message'])];
      if (number !== undefined) pipe.broke(new KeelsonError(codeOfNumber(Number(number)), details));
      else if (details === '') lost('it was closed');
      else lost(details, { cause: new StatusError(Number(ending['grpc-status']), details) });
    };
    const note = (received: IncomingHttpHeaders): void => {
      ending = received;
    };
    socket.on('error', failed);
    session.on('error', failed).on('connect', () => {
      if (!session.destroyed) session.setLocalWindowSize(WINDOW_BYTES);
    });
    stream
      .on('error', failed)
      .on('response', note)
      .on('trailers', note)
      .on('end', ended)
      .on('close', ended);
    if (keepAliveMs) keepAlive(session, keepAliveMs, () => lost('it answers no ping'));
    return pipe;
  };
}

function hangUp(session: ClientHttp2Session, socket: Duplex): void {
  systemClock.endOfTurn(() => session.destroy());
  const timer = systemClock.after(session.connecting ? 0 : LINGER_MS, () => socket.destroy());
  if (socket.destroyed) timer.cancel();
  else socket.once('close', () => timer.cancel());
}

export function describe(error: NodeJS.ErrnoException): string {
  const { code = '', message } = (error.cause as NodeJS.ErrnoException | undefined) ?? error;
  // OpenSSL wraps its reason in thread ids and the names of its own source files.
  const reason = /:SSL routines:\w*:([^:]+)/.exec(message)?.[1];
  if (reason) return `TLS failed: ${reason}`;
  return /^E[A-Z]{4,}$/.test(code) ? code : message;
}

export function decoded(text: string | string[] = ''): string {
  try {
    return decodeURIComponent(String(text));
  } catch {
    return String(text);
  }
}
