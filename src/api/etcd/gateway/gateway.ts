import { STATUS_CODES } from 'node:http';
import protobuf, { type Type } from 'protobufjs/light.js';
import { invariant } from '../../../base/errors.ts';
import { onAbort } from '../../../base/wait.ts';
import { ETCD_JSON_METHODS, ETCD_JSON_SCHEMA } from '../../../protocol/generated/etcd_json.ts';
import type { Routes, RpcCall } from '../../../rpc/grpc/rpc-server.ts';
import { toStatusError } from '../../../rpc/grpc/status.ts';
import {
  type HttpAnswer,
  type HttpCall,
  type HttpRoutes,
  httpStatusOf,
  json,
} from '../../http/routes.ts';
import { HttpPipe } from './http-pipe.ts';
import { fromJson, toJson } from './json-messages.ts';
import { objectsIn } from './json-stream.ts';

/** Some clients still default to a path of etcd's earlier releases. */
const PREFIXES = ['/v3/', '/v3beta/', '/v3alpha/'];

type JsonMethod = (typeof ETCD_JSON_METHODS)[number];

/** Serves each of etcd's gRPC methods as JSON over HTTP, through the same handler. */
export function addGateway(routes: HttpRoutes, grpc: Routes, maxBodyBytes: number): void {
  let schema: protobuf.Root | undefined;
  const typeOf = (name: string): Type => {
    schema ??= protobuf.Root.fromJSON(ETCD_JSON_SCHEMA);
    return schema.lookupType(name);
  };

  async function* requestsOf(method: JsonMethod, call: HttpCall): AsyncGenerator<Uint8Array> {
    const texts = method.streamsRequests
      ? objectsIn(call, maxBodyBytes)
      : [String(await call.body())];
    for await (const text of texts) yield fromJson(typeOf(method.request), text);
  }

  async function answer(method: JsonMethod, call: HttpCall): Promise<HttpAnswer> {
    const [unary, stream] = [grpc.unary.get(method.path), grpc.streams.get(method.path)];
    if (unary) {
      const request = fromJson(typeOf(method.request), String(await call.body()));
      const reply = await unary(request, rpcCallOf(call));
      invariant(!Array.isArray(reply), 'a call that can reserve no room gets its reply whole');
      return json(toJson(typeOf(method.response), reply));
    }
    invariant(stream, 'every method of the gateway is served');
    const pipe = new HttpPipe();
    stream(pipe, rpcCallOf(call));
    onAbort(call.signal, () => pipe.break());
    void pipe.feed(requestsOf(method, call));
    return streamAnswer(pipe, typeOf(method.response));
  }

  for (const method of ETCD_JSON_METHODS) {
    const handle = (call: HttpCall): Promise<HttpAnswer> => answer(method, call).catch(failure);
    for (const prefix of PREFIXES) {
      for (const path of method.posts) routes.set(prefix + path, { method: 'POST', handle });
    }
  }
}

function rpcCallOf(call: HttpCall): RpcCall {
  return {
    signal: call.signal,
    header: (name) =>
      call.header(`grpc-metadata-${name}`) ??
      (name === 'authorization' ? tokenOf(call) : undefined),
  };
}

/** Basic credentials are meant for a proxy on the way, or for etcd's older API. */
function tokenOf(call: HttpCall): string | undefined {
  const header = call.header('authorization');
  return header?.startsWith('Basic ') ? undefined : header;
}

/** It waits for the first reply, so that a stream that fails at once has a status that says so. */
async function streamAnswer(pipe: HttpPipe, type: Type): Promise<HttpAnswer> {
  async function* lines(first: Uint8Array | undefined): AsyncGenerator<string> {
    try {
      for (let reply = first; reply; reply = await pipe.nextReply()) {
        yield `${JSON.stringify({ result: toJson(type, reply) })}\n`;
      }
    } catch (error) {
      yield `${JSON.stringify(streamFailure(error))}\n`;
    }
  }
  return pipe.nextReply().then(
    (first) => ({ type: 'application/json', body: lines(first) }),
    (error) => json(streamFailure(error), httpStatusOf(error)),
  );
}

function failure(error: unknown): HttpAnswer {
  const { status: code, message } = toStatusError(error);
  return json({ error: message, message, code }, httpStatusOf(error));
}

function streamFailure(error: unknown): object {
  const [{ status, message }, httpCode] = [toStatusError(error), httpStatusOf(error)];
  return {
    error: { grpc_code: status, http_code: httpCode, message, http_status: STATUS_CODES[httpCode] },
  };
}
