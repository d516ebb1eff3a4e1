import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, ServerResponse } from 'node:http';
import { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import type { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { isUint8Array } from 'node:util/types';
import { KeelsonError, messageOf } from '../../base/errors.ts';
import type { Logger } from '../../platform/logger.ts';
import type { OtherRequest } from '../../rpc/grpc/rpc-server.ts';
import { BodyReader, type HttpRequest } from './body-reader.ts';
import { type GuardedRequest, objectionTo } from './guard.ts';
import { failureAnswer, type HttpAnswer, type HttpCall, type HttpRoutes, json } from './routes.ts';

const HEADERS_TIMEOUT_MS = 10_000;
/** A load balancer usually keeps an idle connection for 60 s. If we closed first, a request on its way would fail. */
const IDLE_TIMEOUT_MS = 75_000;

const USUAL_HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': "default-src 'none'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
};

export interface HttpSetup {
  readonly routes: HttpRoutes;
  readonly maxBodyBytes: number;
  /** The names that the server goes by, beside `localhost` and IP addresses. */
  readonly allowedHosts: readonly string[];
  readonly logger: Logger;
}

type Response = ServerResponse | Http2ServerResponse;

/** Serves HTTP on connections that someone else accepts and closes. */
export class HttpServer {
  readonly #setup: HttpSetup;
  readonly #server: Server;
  readonly #bodies: BodyReader;
  /** Those that are not streams, until they have left. */
  readonly #unanswered = new Set<AbortController>();
  /** Of each HTTP/1.1 connection. A response that waits behind another is never told that it has closed. */
  readonly #openOn = new WeakMap<Socket, Set<AbortController>>();
  #isDraining = false;

  constructor(setup: HttpSetup) {
    this.#setup = setup;
    this.#bodies = new BodyReader(setup.maxBodyBytes);
    this.#server = createServer(
      // A request that is a stream has no deadline, so `BodyReader` keeps its own.
      { headersTimeout: HEADERS_TIMEOUT_MS, requestTimeout: 0, keepAliveTimeout: IDLE_TIMEOUT_MS },
      (request, response) => this.#acceptRequest(request, response),
    );
    // Node begins to enforce its timeouts at this event.
    this.#server.emit('listening');
  }

  accept(socket: Socket): void {
    const open = new Set<AbortController>();
    this.#openOn.set(socket, open);
    socket.once('close', () => {
      for (const gone of open) gone.abort();
    });
    this.#server.emit('connection', socket);
    socket.resume();
  }

  /** Serves one request that came over HTTP/2. */
  acceptStream({ stream, headers, rawHeaders, socket }: OtherRequest): void {
    const request = new Http2ServerRequest(stream, headers, {}, rawHeaders);
    const host = headers[':authority'] ?? headers.host;
    const head = { method: request.method, headers: { ...headers, host }, socket };
    const gone = new AbortController();
    // The response to a HEAD is not told if its stream closes first.
    stream.on('close', () => gone.abort());
    void this.#serve(request, new Http2ServerResponse(stream), head, gone);
  }

  /** Each further answer closes its connection. Gives a promise for each answer that is awaited now. */
  drain(): Promise<unknown>[] {
    this.#isDraining = true;
    return [...this.#unanswered].map(({ signal }) => once(signal, 'abort'));
  }

  close(): void {
    this.#server.close();
  }

  #acceptRequest(request: IncomingMessage, response: ServerResponse): void {
    const gone = new AbortController();
    const open = this.#openOn.get(request.socket)?.add(gone);
    response.on('close', () => {
      open?.delete(gone);
      gone.abort();
    });
    void this.#serve(request, response, request, gone);
  }

  /** `gone` aborts when the answer has left, or its caller has. */
  async #serve(
    request: HttpRequest,
    response: Response,
    head: GuardedRequest,
    gone: AbortController,
  ): Promise<void> {
    this.#unanswered.add(gone);
    gone.signal.addEventListener('abort', () => this.#unanswered.delete(gone));
    try {
      const answer = await this.#answer(request, head, gone.signal).catch(failureAnswer);
      if (!isWhole(answer.body)) this.#unanswered.delete(gone);
      if (this.#isDraining && response instanceof ServerResponse) response.shouldKeepAlive = false;
      await send(answer, response, gone.signal);
      // Closing on a caller that is still sending would cost it the answer.
      request.resume();
    } catch (error) {
      this.#setup.logger.debug({ error: messageOf(error) }, 'an HTTP answer was cut short');
      response.destroy();
    }
  }

  async #answer(
    request: HttpRequest,
    head: GuardedRequest,
    signal: AbortSignal,
  ): Promise<HttpAnswer> {
    const [path = '', ...query] = (request.url ?? '').split('?');
    const route = this.#setup.routes.get(path);
    const objection = route?.isPublic ? undefined : objectionTo(head, this.#setup.allowedHosts);
    if (objection) throw new KeelsonError('PERMISSION_DENIED', objection);
    if (!route) return json({ code: 'INVALID_REQUEST', message: 'There is no such path' }, 404);
    if (route.method !== (request.method === 'HEAD' ? 'GET' : request.method)) {
      const refusal = { code: 'INVALID_REQUEST', message: `This path takes ${route.method}` };
      return { ...json(refusal, 405), headers: { allow: route.method } };
    }
    const call: HttpCall = {
      query: new URLSearchParams(query.join('?')),
      header: (name) => head.headers[name]?.toString(),
      signal,
      body: () => this.#bodies.whole(request, signal),
      chunks: (unfinishedBytes) => this.#bodies.chunks(request, signal, unfinishedBytes),
    };
    return route.handle(call);
  }
}

function isWhole(body: HttpAnswer['body']): body is string | Uint8Array {
  return typeof body === 'string' || isUint8Array(body);
}

async function send(
  { status = 200, type = 'text/plain; charset=utf-8', headers, body }: HttpAnswer,
  response: Response,
  signal: AbortSignal,
): Promise<void> {
  const head = { ...USUAL_HEADERS, 'content-type': type, ...headers };
  const output: Writable = response;
  if (isWhole(body)) {
    response.writeHead(status, { ...head, 'content-length': Buffer.byteLength(body) });
    output.end(body);
    return;
  }
  response.writeHead(status, head);
  if (response instanceof ServerResponse) response.flushHeaders();
  for await (const piece of body) {
    if (!output.write(piece)) await once(output, 'drain', { signal });
  }
  output.end();
}
