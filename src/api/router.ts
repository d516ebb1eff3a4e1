import { type Codec, decode, encode, type Sparse } from '../protocol/protobuf/protobuf.ts';
import type { Routes, RpcCall, StreamHandler, UnaryHandler } from '../rpc/grpc/rpc-server.ts';

/** A method of a generated service. */
export interface Method<In, Out> {
  readonly path: string;
  readonly request: Codec<In>;
  readonly response: Codec<Out>;
}

/** Collects the gRPC methods of the client port, and gives their handlers decoded messages. */
export class Router implements Routes {
  readonly unary = new Map<string, UnaryHandler>();
  readonly streams = new Map<string, StreamHandler>();

  /** The full names of the services that have a method here, sorted. */
  get services(): string[] {
    const paths = [...this.unary.keys(), ...this.streams.keys()];
    return [...new Set(paths.map((path) => path.split('/')[1] ?? ''))].sort();
  }

  adviceFor(path: string): string | undefined {
    if (!path.startsWith('/keelson.peer.')) return undefined;
    return "this is a node's port for clients, and members and join take its port for peers";
  }

  answer<In, Out>(
    method: Method<In, Out>,
    handler: (request: In, call: RpcCall) => Promise<Sparse<NoInfer<Out>>>,
  ): void {
    this.unary.set(method.path, async (request, call) =>
      encode(method.response, await handler(decode(method.request, request), call)),
    );
  }
}
