import {
  createServer,
  type Http2Server,
  type IncomingHttpHeaders,
  type ServerHttp2Stream,
} from 'node:http2';
import type { Socket } from 'node:net';
import { KeelsonError } from '../../base/errors.ts';
import { FIELD_OVERHEAD_BYTES, MAX_HEADER_LIST_BYTES } from '../http2/hpack.ts';
import { MAX_STREAMS_PER_CONNECTION, type Opened, Opening } from '../http2/opening.ts';
import { needsRelay } from '../http2/relay.ts';
import { RESET_LIMIT } from '../http2/resets.ts';
import type { Pipe } from '../pipe.ts';
import { Connection } from './connection.ts';
import { type Allowance, Deframer } from './framing.ts';
import { allowsCompression } from './metadata.ts';
import type { ReadBudget } from './read-budget.ts';
import { PipeBehindReplies } from './replies-first.ts';
import { ReplyRoom } from './reply-room.ts';
import { deadlineExceeded, type ReplyMessage, type RpcCall, ServerCall } from './server-call.ts';
import { SESSION_OPTIONS } from './session.ts';
import { STATUS, StatusError } from './status.ts';
import { StreamPipe } from './stream-pipe.ts';
import { UnaryCall, type UnaryHandler } from './unary-call.ts';

const MAX_ARRIVING_BYTES = 512 * 1024 * 1024;
/** A call keeps its headers on the heap. Those that have more than the usual share one bound. */
const METADATA = { usualBytes: 8 * 1024, maxHeldBytes: 32 * 1024 * 1024 };

export type { ReplyMessage, RpcCall, UnaryHandler };
/** `connection` is the one that was accepted, if the call came over gRPC. */
export type StreamHandler = (pipe: Pipe, call: RpcCall, connection?: Socket) => void;

/** gRPC methods by path, as bytes. */
export interface Routes {
  readonly unary: ReadonlyMap<string, UnaryHandler>;
  readonly streams: ReadonlyMap<string, StreamHandler>;
  /** What to tell the caller of a method that is not here, if it has come to the wrong port. */
  adviceFor?(path: string): string | undefined;
}

/** A request over HTTP/2 that is no call of gRPC. */
export interface OtherRequest {
  readonly stream: ServerHttp2Stream;
  readonly headers: IncomingHttpHeaders;
  readonly rawHeaders: string[];
  readonly socket: Socket;
}

/** What a server needs whose callers may be any program. */
export interface PublicSetup {
  readonly budget: ReadBudget;
  /** The method that our own client calls. Its connections never need a relay. */
  readonly ownPath: string;
  readonly replyRoom?: ReplyRoom;
  serveOther(request: OtherRequest): void;
}

/** Serves gRPC on connections that someone else accepts. Node's own module speaks the HTTP/2. */
export class RpcServer {
  readonly #routes: Routes;
  readonly #maxMessageBytes: number;
  readonly #public: PublicSetup | undefined;
  readonly #replyRoom: ReplyRoom;
  readonly #limited = http2Server({ maxConcurrentStreams: MAX_STREAMS_PER_CONNECTION });
  /**
   * For a client that has the limit on streams from our greeting, and whose `Connection` keeps it. Node
   * counts a cancelled stream until the turn ends, so a busy node would reject calls, and then hang up.
   */
  #unlimited: Http2Server | undefined;
  readonly #openings = new Set<Opening>();
  readonly #connections = new Set<Connection>();
  readonly #allowance: Allowance = { bytes: MAX_ARRIVING_BYTES };
  #metadataBytes = 0;

  constructor(routes: Routes, maxMessageBytes: number, publicSetup?: PublicSetup) {
    this.#routes = routes;
    this.#maxMessageBytes = maxMessageBytes;
    this.#public = publicSetup;
    this.#replyRoom = publicSetup?.replyRoom ?? new ReplyRoom();
  }

  accept(socket: Socket): void {
    const ownPath = this.#public?.ownPath;
    // `node:http2` makes no session on TLS that has agreed on another protocol, or on none.
    const isDisagreed = 'alpnProtocol' in socket && socket.alpnProtocol !== 'h2';
    if (ownPath === undefined) {
      if (isDisagreed) socket.destroy();
      else this.#connect(socket, undefined, false);
      return;
    }
    const opening = new Opening(socket, (opened) => {
      this.#openings.delete(opening);
      const isRelayed = isDisagreed || needsRelay(opened, ownPath);
      const keepsLimit = isRelayed || opened.greeting === 'acknowledged';
      this.#connect(socket, isRelayed ? opened : undefined, keepsLimit);
    });
    this.#openings.add(opening);
    socket.once('close', () => this.#openings.delete(opening));
  }

  /** Takes no more calls. Gives a promise for each connection that has unary calls to finish. */
  drain(endOfStreams: Error): Promise<void>[] {
    this.#refuseOpenings();
    return [...this.#connections].flatMap((connection) => connection.drain(endOfStreams) ?? []);
  }

  close(): void {
    this.#refuseOpenings();
    for (const connection of this.#connections) connection.close();
  }

  #refuseOpenings(): void {
    for (const opening of this.#openings) opening.refuse();
    this.#openings.clear();
  }

  #connect(socket: Socket, opened: Opened | undefined, keepsLimit: boolean): void {
    if (keepsLimit) this.#unlimited ??= http2Server({});
    const connection: Connection = new Connection({
      socket,
      server: (keepsLimit && this.#unlimited) || this.#limited,
      opened,
      keepsLimit,
      replyRoom: this.#replyRoom,
      serve: (stream, headers, rawHeaders) => this.#serve(connection, stream, headers, rawHeaders),
    });
    this.#connections.add(connection);
    socket.once('close', () => this.#connections.delete(connection));
  }

  #serve(
    connection: Connection,
    stream: ServerHttp2Stream,
    headers: IncomingHttpHeaders,
    rawHeaders: string[],
  ): void {
    const path = headers[':path'] ?? '';
    const unary = this.#routes.unary.get(path);
    const streaming = unary ? undefined : this.#routes.streams.get(path);
    const isGrpc = headers['content-type']?.startsWith('application/grpc');
    try {
      this.#holdMetadata(stream, rawHeaders);
      if (!isGrpc && !unary && !streaming && this.#public) {
        this.#public.serveOther({ stream, headers, rawHeaders, socket: connection.socket });
      } else if (headers[':method'] !== 'POST') {
        stream.respond({ ':status': 405, allow: 'POST' }, { endStream: true });
      } else if (!isGrpc) {
        stream.respond({ ':status': 415 }, { endStream: true });
      } else {
        const mayInflate = allowsCompression(headers['grpc-encoding']?.toString());
        const deframer = new Deframer(this.#maxMessageBytes, this.#allowance, mayInflate);
        if (unary) new UnaryCall(stream, headers, connection, deframer).serve(unary);
        else if (streaming)
          serveStream(
            new ServerCall(stream, headers, connection),
            connection,
            deframer,
            streaming,
            this.#public?.budget,
          );
        else throw this.#noMethod(path);
      }
    } catch (error) {
      new ServerCall(stream, headers, connection).end(error);
    }
  }

  #noMethod(path: string): StatusError {
    const parts = [`There is no method ${path}`, this.#routes.adviceFor?.(path)];
    return new StatusError(STATUS.UNIMPLEMENTED, parts.filter(Boolean).join(': '));
  }

  #holdMetadata(stream: ServerHttp2Stream, rawHeaders: readonly string[]): void {
    let bytes = (rawHeaders.length / 2) * FIELD_OVERHEAD_BYTES;
    for (const text of rawHeaders) bytes += text.length;
    if (bytes <= METADATA.usualBytes) return;
    if (this.#metadataBytes + bytes > METADATA.maxHeldBytes)
      throw new StatusError(
        STATUS.RESOURCE_EXHAUSTED,
        'Too many calls with much metadata are open',
      );
    this.#metadataBytes += bytes;
    stream.on('close', () => {
      this.#metadataBytes -= bytes;
    });
  }
}

function http2Server(settings: { readonly maxConcurrentStreams?: number }): Http2Server {
  // Node 20 passes over the two options for resets.
  const options = {
    ...SESSION_OPTIONS,
    maxHeaderListPairs: MAX_HEADER_LIST_BYTES / FIELD_OVERHEAD_BYTES,
    // Cancels in one turn can take a client over Node's count of its streams.
    maxSessionRejectedStreams: RESET_LIMIT.burst,
    streamResetBurst: RESET_LIMIT.burst,
    streamResetRate: RESET_LIMIT.perSecond,
    settings: {
      ...SESSION_OPTIONS.settings,
      maxHeaderListSize: MAX_HEADER_LIST_BYTES,
      ...settings,
    },
  };
  return createServer(options);
}

function serveStream(
  call: ServerCall,
  connection: Connection,
  deframer: Deframer,
  handler: StreamHandler,
  budget: ReadBudget | undefined,
): void {
  const { stream } = call;
  const pipe = new StreamPipe(stream, deframer, {
    sending: () => call.begin(),
    admits: (chunk) => budget?.admits(stream, chunk) ?? true,
    close: (error) => call.end(error),
  });
  const end = (error?: Error): void => {
    pipe.broke(new KeelsonError('CLOSED', 'The caller has gone'), error);
    call.abandon();
  };
  call.watchDeadline(() => end(deadlineExceeded()));
  connection.streamingCalls.add(end);
  stream.on('close', () => {
    connection.streamingCalls.delete(end);
    end();
  });
  try {
    handler(budget ? new PipeBehindReplies(pipe, connection.order) : pipe, call, connection.socket);
  } catch (error) {
    pipe.close(error as Error);
  }
}
