import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { KeelsonError, messageOf } from '../../base/errors.ts';
import type { Logger } from '../../platform/logger.ts';
import { dropIfIdle } from '../../platform/sockets/idle-socket.ts';
import { objectionTo } from './guard.ts';
import {
  BodyTooLarge,
  failureAnswer,
  type HttpAnswer,
  type HttpCall,
  type HttpRoutes,
  json,
} from './routes.ts';

const HEADERS_TIMEOUT_MS = 10_000;
/** A load balancer usually keeps an idle connection for 60 s. If we closed first, a request on its way would fail. */
const IDLE_TIMEOUT_MS = 75_000;
const BODY_TIMEOUT_MS = 30_000;
/** What the bodies that are being read may add up to, in bodies of the largest size. */
const MAX_BODIES_HELD = 16;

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

/** Serves HTTP/1.1 on connections that someone else accepts and closes. */
export class HttpServer {
  readonly #setup: HttpSetup;
  readonly #server: Server;
  #heldBytes = 0;

  constructor(setup: HttpSetup) {
    this.#setup = setup;
    this.#server = createServer(
      // A request that is a stream has no deadline, so `#readBody` keeps its own.
      { headersTimeout: HEADERS_TIMEOUT_MS, requestTimeout: 0, keepAliveTimeout: IDLE_TIMEOUT_MS },
      (request, response) => void this.#serve(request, response),
    );
    // Node begins to enforce its timeouts at this event.
    this.#server.emit('listening');
  }

  accept(socket: Socket): void {
    this.#server.emit('connection', socket);
    socket.resume();
  }

  close(): void {
    this.#server.close();
  }

  async #serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const gone = new AbortController();
    response.on('close', () => gone.abort());
    try {
      const answer = await this.#answer(request, gone.signal).catch(failureAnswer);
      await send(answer, response, gone.signal);
      // Closing on a caller that is still sending would cost it the answer.
      request.resume();
    } catch (error) {
      this.#setup.logger.debug({ error: messageOf(error) }, 'an HTTP answer was cut short');
      response.destroy();
    }
  }

  async #answer(request: IncomingMessage, signal: AbortSignal): Promise<HttpAnswer> {
    const [path = '', ...query] = (request.url ?? '').split('?');
    const route = this.#setup.routes.get(path);
    const objection = route?.isPublic ? undefined : objectionTo(request, this.#setup.allowedHosts);
    if (objection) throw new KeelsonError('PERMISSION_DENIED', objection);
    if (!route) return json({ code: 'INVALID_REQUEST', message: 'There is no such path' }, 404);
    if (route.method !== (request.method === 'HEAD' ? 'GET' : request.method)) {
      const refusal = { code: 'INVALID_REQUEST', message: `This path takes ${route.method}` };
      return { ...json(refusal, 405), headers: { allow: route.method } };
    }
    const call: HttpCall = {
      query: new URLSearchParams(query.join('?')),
      header: (name) => request.headers[name]?.toString(),
      signal,
      body: () => this.#readBody(request),
      chunks: () => request.iterator({ destroyOnReturn: false }),
    };
    return route.handle(call);
  }

  async #readBody(request: IncomingMessage): Promise<Buffer> {
    const { maxBodyBytes } = this.#setup;
    if (Number(request.headers['content-length']) > maxBodyBytes) {
      throw new BodyTooLarge(maxBodyBytes);
    }
    const chunks: Buffer[] = [];
    let bytes = 0;
    const keep = dropIfIdle(request.socket, BODY_TIMEOUT_MS);
    try {
      for await (const chunk of request.iterator({ destroyOnReturn: false })) {
        chunks.push(chunk);
        bytes += chunk.length;
        this.#heldBytes += chunk.length;
        if (bytes > maxBodyBytes) throw new BodyTooLarge(maxBodyBytes);
        if (this.#heldBytes > MAX_BODIES_HELD * maxBodyBytes) {
          throw new KeelsonError('RATE_LIMITED', 'Too many large requests are arriving at once');
        }
      }
      return Buffer.concat(chunks);
    } finally {
      this.#heldBytes -= bytes;
      keep();
    }
  }
}

async function send(
  { status = 200, type = 'text/plain; charset=utf-8', headers, body }: HttpAnswer,
  response: ServerResponse,
  signal: AbortSignal,
): Promise<void> {
  const head = { ...USUAL_HEADERS, 'content-type': type, ...headers };
  if (typeof body === 'string' || body instanceof Uint8Array) {
    response.writeHead(status, { ...head, 'content-length': Buffer.byteLength(body) }).end(body);
    return;
  }
  response.writeHead(status, head).flushHeaders();
  for await (const piece of body) {
    if (!response.write(piece)) await once(response, 'drain', { signal });
  }
  response.end();
}
