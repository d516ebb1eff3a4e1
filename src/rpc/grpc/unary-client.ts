import { type ClientHttp2Session, connect, constants, type IncomingHttpHeaders } from 'node:http2';
import type { Socket } from 'node:net';
import { systemClock } from '../../platform/clock.ts';
import { openSocket } from '../../platform/sockets/open-socket.ts';
import type { TlsSettings } from '../../platform/sockets/tls.ts';
import { decoded, describe } from './dial.ts';
import { Deframer, frame } from './framing.ts';
import { SESSION_OPTIONS, WINDOW_BYTES } from './session.ts';
import { STATUS, StatusError } from './status.ts';

export interface UnaryOptions {
  readonly maxMessageBytes: number;
  /** For each call. */
  readonly timeoutMs: number;
  readonly tls: TlsSettings | undefined;
}

/** Makes unary calls to any gRPC server, on one connection. Every failure is a `StatusError`. */
export class UnaryClient {
  readonly #address: string;
  readonly #options: UnaryOptions;
  readonly #socket: Socket;
  readonly #session: ClientHttp2Session;
  #lostCause: string | undefined;

  constructor(address: string, options: UnaryOptions) {
    const { tls } = options;
    this.#address = address;
    this.#options = options;
    this.#socket = openSocket(address, tls);
    const session = connect(`${tls ? 'https' : 'http'}://localhost`, {
      ...SESSION_OPTIONS,
      createConnection: () => this.#socket,
    });
    this.#session = session;
    session.on('connect', () => session.destroyed || session.setLocalWindowSize(WINDOW_BYTES));
    session.on('error', (error) => {
      this.#lostCause = describe(error);
    });
  }

  call(
    path: string,
    request: Uint8Array,
    metadata: Readonly<Record<string, string>>,
  ): Promise<Uint8Array> {
    const { maxMessageBytes, timeoutMs } = this.#options;
    return new Promise((resolve, reject) => {
      const lost = (): StatusError =>
        new StatusError(STATUS.UNAVAILABLE, this.#lostCause ?? 'the connection was closed');
      if (this.#session.destroyed || this.#session.closed) throw lost();
      const stream = this.#session.request({
        ...metadata,
        ':method': 'POST',
        ':path': path,
        ':authority': this.#address,
        'content-type': 'application/grpc',
        te: 'trailers',
      });
      const giveUp = (error: unknown): void => {
        reject(error);
        stream.removeAllListeners('data').close(constants.NGHTTP2_CANCEL);
      };
      const timer = systemClock.after(timeoutMs, () =>
        giveUp(new StatusError(STATUS.DEADLINE_EXCEEDED, `no answer within ${timeoutMs} ms`)),
      );
      const deframer = new Deframer(maxMessageBytes, { bytes: Number.POSITIVE_INFINITY });
      const ending: IncomingHttpHeaders = {};
      let reply: Uint8Array | undefined;
      for (const event of ['response', 'trailers'])
        stream.on(event, (headers) => Object.assign(ending, headers));
      stream.on('error', (error) => giveUp(new StatusError(STATUS.UNAVAILABLE, describe(error))));
      stream.on('data', (chunk: Buffer) => {
        try {
          deframer.push(chunk, (message) => {
            reply = message;
          });
        } catch (error) {
          giveUp(error);
        }
      });
      stream.on('close', () => {
        timer.cancel();
        const status = Number(ending['grpc-status']);
        if (status === STATUS.OK && reply) resolve(reply);
        else reject(status > 0 ? new StatusError(status, decoded(ending['grpc-message'])) : lost());
      });
      stream.end(frame(request));
    });
  }

  close(): void {
    this.#session.destroy();
    this.#socket.destroy();
  }
}
