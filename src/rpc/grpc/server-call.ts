import type { IncomingHttpHeaders, OutgoingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import type { TLSSocket } from 'node:tls';
import { frame } from './framing.ts';
import { toStatusError } from './status.ts';

const HEADERS = { ':status': 200, 'content-type': 'application/grpc' };
const WITH_TRAILERS = { waitForTrailers: true };
const OK = { 'grpc-status': '0' };
/** Clients limit the size of trailers, often to 8 KiB, and each byte may take three. */
const MAX_MESSAGE_BYTES = 2048;

/** What a handler knows of a call, beside its messages. */
export interface RpcCall {
  header(name: string): string | undefined;
  /** Aborts when the caller has gone. */
  readonly signal: AbortSignal;
  /** The common name in the client's certificate, if the port has verified one. */
  readonly certificateName?: string | undefined;
}

/** The server's side of one call: its headers, and the way to answer it. */
export class ServerCall implements RpcCall {
  readonly #stream: ServerHttp2Stream;
  readonly #headers: IncomingHttpHeaders;
  #gone: AbortController | undefined;

  constructor(stream: ServerHttp2Stream, headers: IncomingHttpHeaders) {
    this.#stream = stream;
    this.#headers = headers;
  }

  header(name: string): string | undefined {
    return this.#headers[name]?.toString();
  }

  get certificateName(): string | undefined {
    const socket = this.#stream.session?.socket as TLSSocket | undefined;
    return socket?.authorized ? [socket.getPeerCertificate().subject?.CN].flat().at(-1) : undefined;
  }

  get signal(): AbortSignal {
    if (!this.#gone) {
      const gone = new AbortController();
      this.#gone = gone;
      if (this.#isOver) gone.abort();
      else this.#stream.once('close', () => gone.abort());
    }
    return this.#gone.signal;
  }

  /** Must come before the first message. */
  begin(): void {
    if (!this.#stream.headersSent && !this.#isOver) this.#stream.respond(HEADERS, WITH_TRAILERS);
  }

  answer(message: Uint8Array): void {
    this.begin();
    this.#finish(OK, frame(message));
  }

  end(error?: unknown): void {
    const trailers = error === undefined ? OK : trailersOf(error);
    const stream = this.#stream;
    if (this.#isOver) return;
    if (stream.headersSent) this.#finish(trailers, undefined);
    else stream.respond({ ...HEADERS, ...trailers }, { endStream: true });
    // Left unread, the rest of the request would hold the stream open.
    stream.resume();
  }

  get #isOver(): boolean {
    return this.#stream.destroyed || this.#stream.closed || this.#stream.writableEnded;
  }

  #finish(trailers: OutgoingHttpHeaders, last: Buffer | undefined): void {
    const stream = this.#stream;
    if (this.#isOver) return;
    stream.on('wantTrailers', () => stream.sendTrailers(trailers));
    stream.end(last);
  }
}

function trailersOf(error: unknown): OutgoingHttpHeaders {
  const { status, message, trailers } = toStatusError(error);
  const text = Buffer.from(message).subarray(0, MAX_MESSAGE_BYTES).toString();
  const printable = Object.entries(trailers).map(([name, value]) => [name, percentEncoded(value)]);
  return {
    ...Object.fromEntries(printable),
    'grpc-status': String(status),
    'grpc-message': percentEncoded(text),
  };
}

function percentEncoded(text: string): string {
  return text.replace(/[^ -$&-~]+|^ | $/g, (run) =>
    Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );
}
