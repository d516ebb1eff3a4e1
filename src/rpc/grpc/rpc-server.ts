import {
  createServer,
  type Http2Server,
  type Http2Session,
  type IncomingHttpHeaders,
  type ServerHttp2Stream,
} from 'node:http2';
import type { Socket } from 'node:net';
import { KeelsonError } from '../../base/errors.ts';
import type { Pipe } from '../pipe.ts';
import { type Allowance, Deframer } from './framing.ts';
import type { ReadBudget } from './read-budget.ts';
import { type RpcCall, ServerCall } from './server-call.ts';
import { keepAlive, SESSION_OPTIONS, WINDOW_BYTES } from './session.ts';
import { STATUS, StatusError } from './status.ts';
import { StreamPipe } from './stream-pipe.ts';

const MAX_STREAMS_PER_CONNECTION = 4096;
const MAX_ARRIVING_BYTES = 512 * 1024 * 1024;
const KEEP_ALIVE_MS = 30_000;

export type { RpcCall };
export type UnaryHandler = (request: Uint8Array, call: RpcCall) => Promise<Uint8Array>;
/** `connection` is the one that was accepted, if the call came over gRPC. */
export type StreamHandler = (pipe: Pipe, call: RpcCall, connection?: Socket) => void;

/** gRPC methods by path, as bytes. */
export interface Routes {
  readonly unary: ReadonlyMap<string, UnaryHandler>;
  readonly streams: ReadonlyMap<string, StreamHandler>;
}

const ignore = (): void => {};

/** Serves gRPC on connections that someone else accepts. Node's own module speaks the HTTP/2. */
export class RpcServer {
  readonly #routes: Routes;
  readonly #maxMessageBytes: number;
  readonly #budget: ReadBudget | undefined;
  readonly #server: Http2Server;
  readonly #sessions = new Map<Http2Session, Socket>();
  readonly #allowance: Allowance = { bytes: MAX_ARRIVING_BYTES };

  /** With no `budget`, streams are read as fast as they come. */
  constructor(routes: Routes, maxMessageBytes: number, budget?: ReadBudget) {
    this.#budget = budget;
    this.#routes = routes;
    this.#maxMessageBytes = maxMessageBytes;
    this.#server = createServer({
      ...SESSION_OPTIONS,
      settings: { ...SESSION_OPTIONS.settings, maxConcurrentStreams: MAX_STREAMS_PER_CONNECTION },
    });
    this.#server.on('stream', (stream, headers) => this.#serve(stream, headers));
  }

  accept(connection: Socket): void {
    const adopt = (session: Http2Session): void => this.#adopt(session, connection);
    this.#server.on('session', adopt).emit('connection', connection);
    this.#server.off('session', adopt);
  }

  close(): void {
    for (const session of this.#sessions.keys()) session.destroy();
  }

  #adopt(session: Http2Session, connection: Socket): void {
    this.#sessions.set(session, connection);
    session.on('close', () => this.#sessions.delete(session));
    session.setLocalWindowSize(WINDOW_BYTES);
    // Node answers a client's GOAWAY with its own. If a new stream follows in the same packet, Node
    // 20 then frees that stream twice, and the process aborts. The end of the session sends one too.
    session.goaway = ignore;
    // After a breach of the protocol Node stops reading, so it would never see the client hang up.
    keepAlive(session, KEEP_ALIVE_MS, () => connection.destroy());
  }

  #serve(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): void {
    // A stream that fails also closes, and that is what is listened for.
    stream.on('error', ignore);
    // It can be reset by the packet that opened it, and an answer would then throw.
    if (stream.destroyed || stream.closed) return;
    if (headers[':method'] !== 'POST') {
      stream.respond({ ':status': 405, allow: 'POST' }, { endStream: true });
      return;
    }
    if (!headers['content-type']?.startsWith('application/grpc')) {
      stream.respond({ ':status': 415 }, { endStream: true });
      return;
    }
    const path = headers[':path'] ?? '';
    const call = new ServerCall(stream, headers);
    const deframer = new Deframer(this.#maxMessageBytes, this.#allowance);
    const unary = this.#routes.unary.get(path);
    const streaming = unary ? undefined : this.#routes.streams.get(path);
    if (unary) serveUnary(stream, call, deframer, unary);
    else if (streaming) {
      const connection = stream.session && this.#sessions.get(stream.session);
      serveStream(
        stream,
        call,
        deframer,
        (pipe) => streaming(pipe, call, connection),
        this.#budget,
      );
    } else call.end(new StatusError(STATUS.UNIMPLEMENTED, `There is no method ${path}`));
  }
}

function serveUnary(
  stream: ServerHttp2Stream,
  call: ServerCall,
  deframer: Deframer,
  handler: UnaryHandler,
): void {
  let isWaiting = true;
  const fail = (error: unknown): void => {
    isWaiting = false;
    deframer.release();
    call.end(error);
  };
  const take = (request: Buffer): void => {
    if (!isWaiting) return;
    isWaiting = false;
    handler(request, call).then((response) => call.answer(response), fail);
  };
  stream.on('data', (chunk: Buffer) => {
    try {
      if (isWaiting) deframer.push(chunk, take);
    } catch (error) {
      fail(error);
    }
  });
  stream.on('end', () => {
    if (isWaiting) fail(new StatusError(STATUS.INVALID_ARGUMENT, 'The call has no whole message'));
  });
  stream.on('close', () => deframer.release());
}

function serveStream(
  stream: ServerHttp2Stream,
  call: ServerCall,
  deframer: Deframer,
  handler: (pipe: Pipe) => void,
  budget: ReadBudget | undefined,
): void {
  const pipe = new StreamPipe(stream, deframer, {
    sending: () => call.begin(),
    admits: (chunk) => budget?.admits(stream, chunk) ?? true,
    close: (error) => call.end(error),
  });
  stream.on('close', () => pipe.broke(new KeelsonError('CLOSED', 'The caller has gone')));
  try {
    handler(pipe);
  } catch (error) {
    pipe.close(error as Error);
  }
}
