import {
  constants,
  type Http2Server,
  type Http2Session,
  type IncomingHttpHeaders,
  type ServerHttp2Stream,
} from 'node:http2';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { systemClock, type Timer } from '../../platform/clock.ts';
import { MAX_STREAMS_PER_CONNECTION, type Opened } from '../http2/opening.ts';
import { Relay } from '../http2/relay.ts';
import { RESET_LIMIT } from '../http2/resets.ts';
import { RepliesFirst } from './replies-first.ts';
import type { ReplyRoom } from './reply-room.ts';
import type { CallHost } from './server-call.ts';
import { keepAlive, WINDOW_BYTES } from './session.ts';

const KEEP_ALIVE_MS = 30_000;
/** How long the GOAWAY of a connection that has failed may take to leave. */
const LINGER_MS = 1000;
/** How long a drain waits for a client to confirm that it has read the last reply. */
const LAST_WORD_MS = 500;

export interface ConnectionSetup {
  readonly socket: Socket;
  readonly server: Http2Server;
  /** Set if it needs a relay. */
  readonly opened: Opened | undefined;
  /** Set if `server` has no limit on streams. It must be for a relay. */
  readonly keepsLimit: boolean;
  readonly replyRoom: ReplyRoom;
  serve(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, rawHeaders: string[]): void;
}

type Streams = Map<number, ServerHttp2Stream>;

const ignore = (): void => {};

/** The server's end of one HTTP/2 connection: which streams it takes, and how it ends. */
export class Connection implements CallHost {
  readonly socket: Socket;
  readonly replyRoom: ReplyRoom;
  readonly order: RepliesFirst = new RepliesFirst();
  /** The way to end each streaming call that is open. */
  readonly streamingCalls: Set<(error: Error) => void> = new Set();
  readonly #session: Http2Session;
  readonly #sendGoaway: Http2Session['goaway'];
  /** The open streams, if it keeps their limit, and those that a relay cancelled before the session saw them. */
  readonly #streams: Streams | undefined;
  readonly #cancelledEarly = new Set<number>();
  #lastServed = 0;
  #lastSeen = 0;
  #excessStreams = 0;
  #hasServedUnary = false;
  #isDraining = false;
  #onIdle = ignore;
  #certificate: { readonly name: string | undefined } | undefined;

  constructor({ socket, server, opened, keepsLimit, replyRoom, serve }: ConnectionSetup) {
    this.socket = socket;
    this.replyRoom = replyRoom;
    this.#streams = keepsLimit ? new Map() : undefined;
    const relay =
      opened &&
      new Relay(socket, opened, {
        cancelled: (id) => this.#cancel(id),
        failed: (code) => this.#fail(code),
      });
    const session = sessionOn(server, relay ?? socket);
    this.#session = session;
    this.#sendGoaway = session.goaway.bind(session);
    // Node answers a client's GOAWAY with its own. If a new stream follows in the same packet, Node
    // 20 then frees that stream twice, and the process aborts. The end of the session sends one too.
    session.goaway = ignore;
    session.setLocalWindowSize(WINDOW_BYTES);
    session.on('stream', (stream: ServerHttp2Stream, headers, _flags, rawHeaders: string[]) => {
      // A stream that fails also closes, and that is what is listened for.
      stream.on('error', ignore);
      if (this.#admits(stream)) serve(stream, headers, rawHeaders);
    });
    // After a breach of the protocol Node stops reading, so it would never see the client hang up.
    keepAlive(session, KEEP_ALIVE_MS, () => socket.destroy());
  }

  get certificateName(): string | undefined {
    const socket = this.socket as TLSSocket;
    if (!socket.authorized) return undefined;
    this.#certificate ??= { name: [socket.getPeerCertificate()?.subject?.CN].flat().at(-1) };
    return this.#certificate.name;
  }

  unaryBegan(): void {
    this.#hasServedUnary = true;
    this.order.openCalls++;
  }

  unaryEnded(): void {
    if (--this.order.openCalls === 0) this.#onIdle();
  }

  /**
   * Tells the client to go elsewhere, and which of its calls were not begun, so that it may safely
   * make those again. Gives a promise if it has replies to wait for: that resolves when the client has read them.
   */
  drain(endOfStreams: Error): Promise<void> | undefined {
    const session = this.#session;
    this.#isDraining = true;
    if (session.destroyed || !this.#hasServedUnary) return undefined;
    this.#sendGoaway(constants.NGHTTP2_NO_ERROR, this.#lastServed);
    return new Promise((resolve) => {
      let timer: Timer | undefined;
      const done = (): void => resolve(timer?.cancel());
      this.socket.once('close', done);
      this.#onIdle = (): void => {
        for (const end of this.streamingCalls) end(endOfStreams);
        // To close on a client that is still sending would cost it what it has not read. After a GOAWAY Node sends no ping.
        if (!session.destroyed) session.settings({}, done);
        // With no stream left Node stops reading, and may miss both the answer and a hang-up.
        timer = systemClock.after(session.destroyed ? 0 : LAST_WORD_MS, done);
      };
      if (this.order.openCalls === 0) this.#onIdle();
    });
  }

  close(): void {
    this.#session.destroy();
  }

  #admits(stream: ServerHttp2Stream): boolean {
    const id = stream.id ?? 0;
    const streams = this.#streams;
    this.#lastSeen = id;
    // It can be reset by the packet that opened it, and an answer would then throw.
    if (stream.destroyed || stream.closed) return false;
    const isExcess = streams !== undefined && this.#exceedsLimit(streams, id, stream);
    if (streams && this.#cancelledEarly.delete(id)) {
      stream.close(constants.NGHTTP2_CANCEL);
      return false;
    }
    if (this.#isDraining || isExcess) {
      stream.close(constants.NGHTTP2_REFUSED_STREAM);
      return false;
    }
    this.#lastServed = id;
    return true;
  }

  /** Counts a stream. One that is refused counts too: it is open until its reset has left. */
  #exceedsLimit(streams: Streams, id: number, stream: ServerHttp2Stream): boolean {
    streams.set(id, stream);
    stream.on('close', () => streams.delete(id));
    // A stream that a relay has cancelled takes a moment to close, so the client may be over its limit by those.
    if (streams.size <= 2 * MAX_STREAMS_PER_CONNECTION) return false;
    // At once, or the rest of the flood would be read in this turn.
    if (++this.#excessStreams === MAX_STREAMS_PER_CONNECTION) this.socket.destroy();
    return true;
  }

  #cancel(id: number): void {
    if (id <= this.#lastSeen) this.#streams?.get(id)?.close(constants.NGHTTP2_CANCEL);
    else if (this.#cancelledEarly.add(id).size > RESET_LIMIT.burst)
      this.#fail(constants.NGHTTP2_ENHANCE_YOUR_CALM);
  }

  #fail(code: number): void {
    this.#session.destroy(undefined, code);
    if (this.socket.destroyed) return;
    const timer = systemClock.after(LINGER_MS, () => this.socket.destroy());
    this.socket.once('close', () => timer.cancel());
  }
}

function sessionOn(server: Http2Server, connection: Socket | Relay): Http2Session {
  let made: Http2Session | undefined;
  server.once('session', (session) => {
    made = session;
  });
  server.emit('connection', connection);
  return made as Http2Session;
}
