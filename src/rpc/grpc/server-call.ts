import {
  constants,
  type IncomingHttpHeaders,
  type OutgoingHttpHeaders,
  type ServerHttp2Stream,
} from 'node:http2';
import { systemClock, type Timer } from '../../platform/clock.ts';
import { frame, frameHeader } from './framing.ts';
import { timeoutMsOf } from './metadata.ts';
import { type ReplyRoom, Reservation } from './reply-room.ts';
import { STATUS, StatusError, toStatusError } from './status.ts';

const HEADERS = { ':status': 200, 'content-type': 'application/grpc' };
const WITH_TRAILERS = { waitForTrailers: true, sendDate: false };
const OK = { 'grpc-status': '0' };
/** Clients limit the size of trailers, often to 8 KiB, and each byte may take three. */
const MAX_MESSAGE_BYTES = 2048;
/** No timer can be set for much longer. */
const LONGEST_TIMEOUT_MS = 24 * 24 * 3_600_000;
/** A reply in pieces is written this much at a time. */
const SLICE_BYTES = 1024 * 1024;
/** A caller that takes no slice for this long loses the reply, whose room others may need. */
const STALLED_MS = 30_000;

/** A message whole, or in the pieces for which it has reserved room. */
export type ReplyMessage = Uint8Array | Uint8Array[];

/** What a handler knows of a call, beside its messages. */
export interface RpcCall {
  header(name: string): string | undefined;
  /** Aborts when the caller has gone, or its deadline has passed. */
  readonly signal: AbortSignal;
  readonly isPastDeadline?: boolean;
  /** The common name in the client's certificate, if the port has verified one. */
  readonly certificateName?: string | undefined;
  /** As `signal`, for one listener and at far less cost. */
  onGone?: (() => void) | undefined;
  /** Room for a reply of any size. Without this, a reply must be whole. */
  reserve?(): Reservation;
}

/** What a call needs of its connection. */
export interface CallHost {
  readonly certificateName: string | undefined;
  readonly replyRoom: ReplyRoom;
}

/** The server's side of one call: its headers, its deadline, and the way to answer it. */
export class ServerCall implements RpcCall {
  onGone: (() => void) | undefined = undefined;
  readonly stream: ServerHttp2Stream;
  readonly #headers: IncomingHttpHeaders;
  readonly #host: CallHost;
  #isAnswered = false;
  #isGone = false;
  #gone: AbortController | undefined;
  #reservation: Reservation | undefined;
  #deadlineMs = Number.POSITIVE_INFINITY;
  #timer: Timer | undefined;

  constructor(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, host: CallHost) {
    this.stream = stream;
    this.#headers = headers;
    this.#host = host;
  }

  header(name: string): string | undefined {
    return this.#headers[name]?.toString();
  }

  get certificateName(): string | undefined {
    return this.#host.certificateName;
  }

  get signal(): AbortSignal {
    this.#gone ??= new AbortController();
    if (this.#isGone) this.#gone.abort();
    return this.#gone.signal;
  }

  get isPastDeadline(): boolean {
    return this.#timer !== undefined && systemClock.monotonicMs() >= this.#deadlineMs;
  }

  reserve(): Reservation {
    this.#reservation ??= new Reservation(this.#host.replyRoom);
    if (this.#isGone) this.#reservation.close();
    return this.#reservation;
  }

  /** Calls back when the time that the caller gave is up. Throws if it gave one that cannot be read. */
  watchDeadline(passed: () => void): void {
    const timeoutMs = timeoutMsOf(this.header('grpc-timeout'));
    if (timeoutMs > LONGEST_TIMEOUT_MS) return;
    this.#deadlineMs = systemClock.monotonicMs() + timeoutMs;
    this.#timer = systemClock.after(Math.ceil(timeoutMs), () => {
      // A timer can fire a little early.
      this.#deadlineMs = 0;
      passed();
    });
  }

  /** Must come before the first message. */
  begin(): void {
    if (!this.stream.headersSent && !this.#isOver) this.stream.respond(HEADERS, WITH_TRAILERS);
  }

  answer(message: ReplyMessage): void {
    if (this.#isAnswered) return;
    this.#isAnswered = true;
    this.#reservation?.made();
    this.begin();
    if (!Array.isArray(message)) {
      this.#finish(OK, frame(message));
      return;
    }
    const header = frameHeader(message.reduce((sum, piece) => sum + piece.length, 0));
    this.#writeSlice([...message.toReversed(), header]);
  }

  end(error?: unknown): void {
    const trailers = error === undefined ? OK : trailersOf(error);
    const stream = this.stream;
    // The stream stays open for as long as the client likes, and others wait for their turn.
    this.#reservation?.close();
    if (this.#isOver) return;
    // Trailers cannot follow half a message.
    if (this.#isAnswered) stream.close(constants.NGHTTP2_CANCEL);
    else if (stream.headersSent) this.#finish(trailers, undefined);
    else stream.respond({ ...HEADERS, ...trailers }, { endStream: true });
    this.#isAnswered = true;
    // Left unread, the rest of the request would hold the stream open.
    stream.resume();
  }

  /** Nobody waits for an answer any more. Idempotent. */
  abandon(): void {
    if (this.#isGone) return;
    this.#isGone = true;
    this.#timer?.cancel();
    this.#reservation?.close();
    this.#gone?.abort();
    this.onGone?.();
  }

  get #isOver(): boolean {
    return this.stream.destroyed || this.stream.closed || this.stream.writableEnded;
  }

  /** The next piece is the last of `left`, so each is dropped once it has been written. */
  #writeSlice(left: Uint8Array[]): void {
    const stream = this.stream;
    if (this.#isOver) return;
    // While the socket is full no reset can leave, so the stream stays open, and keeps `written` alive.
    const stalled = systemClock.after(STALLED_MS, () => {
      stream.close(constants.NGHTTP2_CANCEL);
      this.abandon();
    });
    this.onGone = (): void => {
      stalled.cancel();
      left.length = 0;
    };
    let bytes = 0;
    const written = (): void => {
      stalled.cancel();
      this.#reservation?.shrink(bytes);
      if (left.length > 0) this.#writeSlice(left);
      else this.#finish(OK, undefined);
    };
    stream.cork();
    for (let isLast = false; !isLast; ) {
      const piece = left.pop() as Uint8Array;
      bytes += piece.length;
      isLast = left.length === 0 || bytes >= SLICE_BYTES;
      stream.write(piece, isLast ? written : undefined);
    }
    stream.uncork();
  }

  #finish(trailers: OutgoingHttpHeaders, last: Buffer | undefined): void {
    const stream = this.stream;
    if (this.#isOver) return;
    stream.on('wantTrailers', trailers === OK ? sendOk : () => stream.sendTrailers(trailers));
    stream.end(last);
  }
}

function sendOk(this: ServerHttp2Stream): void {
  this.sendTrailers(OK);
}

export function deadlineExceeded(): StatusError {
  return new StatusError(STATUS.DEADLINE_EXCEEDED, 'context deadline exceeded');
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
