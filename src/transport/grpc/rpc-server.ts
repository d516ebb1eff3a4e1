import type { Duplex } from 'node:stream';
import {
  type ConnectionInjector,
  Metadata,
  Server,
  ServerCredentials,
  type ServerDuplexStream,
  type ServerUnaryCall,
  type StatusObject,
  type sendUnaryData,
} from '@grpc/grpc-js';
import { asBuffer } from '../../platform/bytes.ts';
import { KeelsonError } from '../../platform/errors.ts';
import type { Pipe } from '../pipe.ts';
import { toStatusError } from './status.ts';
import { StreamPipe, unchanged } from './stream-pipe.ts';

const MAX_STREAMS_PER_CONNECTION = 4096;

/** What a handler knows of a call, beside its messages. */
export interface RpcCall {
  header(name: string): string | undefined;
  /** Aborts when the caller has gone. */
  readonly signal: AbortSignal;
}

export type UnaryHandler = (request: Uint8Array, call: RpcCall) => Promise<Uint8Array>;
export type StreamHandler = (pipe: Pipe, call: RpcCall) => void;

/** gRPC methods by path, as bytes. */
export interface Routes {
  readonly unary: ReadonlyMap<string, UnaryHandler>;
  readonly streams: ReadonlyMap<string, StreamHandler>;
}

/** Serves gRPC on connections that someone else accepts. */
export class RpcServer {
  readonly #server: Server;
  readonly #injector: ConnectionInjector;

  constructor({ unary, streams }: Routes, maxMessageBytes: number) {
    this.#server = new Server({
      'grpc.enable_channelz': 0,
      'grpc.max_receive_message_length': maxMessageBytes,
      'grpc.max_concurrent_streams': MAX_STREAMS_PER_CONNECTION,
      'grpc.keepalive_time_ms': 30_000,
      'grpc-node.flow_control_window': 4 * 1024 * 1024,
    });
    for (const [path, handler] of unary) {
      this.#server.register(path, serveUnary(handler), unchanged, unchanged, 'unary');
    }
    for (const [path, handler] of streams) {
      this.#server.register(path, serveStream(handler), unchanged, unchanged, 'bidi');
    }
    this.#injector = this.#server.createConnectionInjector(ServerCredentials.createInsecure());
  }

  accept(connection: Duplex): void {
    this.#injector.injectConnection(connection);
  }

  close(): void {
    this.#injector.destroy();
    this.#server.forceShutdown();
  }
}

type AnyCall = ServerUnaryCall<Buffer, Buffer> | ServerDuplexStream<Buffer, Buffer>;

function serveUnary(handler: UnaryHandler) {
  return (call: ServerUnaryCall<Buffer, Buffer>, respond: sendUnaryData<Buffer>): void => {
    handler(call.request, describe(call)).then(
      (response) => respond(null, asBuffer(response)),
      (error) => respond(statusOf(error)),
    );
  };
}

function serveStream(handler: StreamHandler) {
  return (stream: ServerDuplexStream<Buffer, Buffer>): void => {
    const pipe = new StreamPipe(stream, (error) => {
      if (error) stream.emit('error', statusOf(error));
      else stream.end();
    });
    stream.on('cancelled', () => pipe.broke(new KeelsonError('CLOSED', 'The caller has gone')));
    handler(pipe, describe(stream));
  };
}

function describe(call: AnyCall): RpcCall {
  let gone: AbortController | undefined;
  return {
    header: (name) => call.metadata.get(name)[0]?.toString(),
    get signal(): AbortSignal {
      if (!gone) {
        gone = new AbortController();
        if (call.cancelled) gone.abort();
        else call.once('cancelled', () => gone?.abort());
      }
      return gone.signal;
    },
  };
}

function statusOf(error: unknown): StatusObject {
  const { status, message, trailers } = toStatusError(error);
  const metadata = new Metadata();
  for (const [name, value] of Object.entries(trailers)) metadata.set(name, value);
  return { code: status, details: message, metadata };
}
