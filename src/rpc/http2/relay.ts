// Some clients send what `node:http2` does not take, and it has no option for that. A relay between
// the socket and the session mends it. It costs each call some microseconds, so other connections have none.
import { constants } from 'node:http2';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { systemClock } from '../../platform/clock.ts';
import { FRAME, type Frame, FrameReader, isSettingsAck, PREFACE, payloadOf } from './frames.ts';
import { framesOf, HeaderBlockReader, isBadAuthority } from './header-blocks.ts';
import type { Field } from './hpack.ts';
import { GREETING, type Opened } from './opening.ts';
import { CAN_SET_RESET_LIMIT, NODE_RESET_LIMIT, RESET_LIMIT, ResetAllowance } from './resets.ts';

/** A name that is reserved to stand for none, so it passes no check of the host. */
const MENDED_AUTHORITY: Field = [':authority', 'invalid'];
/** What one turn of the event loop takes from a connection, at most. */
const TURN = { resets: 512, requests: 1024, headerBytes: 1024 * 1024 };
const RESET_BYTES = 4;
/** grpc-go sends no others. A proxy that passes on its `user-agent` does. */
const GO_SETTINGS: readonly number[] = [
  constants.NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE,
  constants.NGHTTP2_SETTINGS_MAX_HEADER_LIST_SIZE,
];

/** Whoever calls `ownPath` is our own client, which resets no streams. */
export function needsRelay(opened: Opened, ownPath: string): boolean {
  const { request, settings, greeting, hasAcknowledged } = opened;
  if (!request || request.some(isBadAuthority) || greeting === 'sent') return true;
  const headers = new Map(request);
  if (!CAN_SET_RESET_LIMIT && headers.get(':path') !== ownPath) return true;
  const isGo =
    headers.get('user-agent')?.includes('grpc-go/') &&
    settings.every((each) => GO_SETTINGS.includes(each));
  // grpc-go, which keeps connections ready long before it uses them, minds no second acknowledgement.
  return hasAcknowledged && !isGo;
}

export interface RelayListener {
  /** The client has reset a stream, which the session does not learn. It may not have seen the stream yet. */
  cancelled(stream: number): void;
  /** The client has broken the protocol, or floods. Nothing more is read. */
  failed(code: number): void;
}

/** What a session takes for its socket. */
export class Relay extends Duplex {
  readonly #socket: Socket;
  readonly #listener: RelayListener;
  readonly #frames = new FrameReader(PREFACE.length);
  /** Unset if the first request was sound. Headers then pass unread. */
  readonly #blocks: HeaderBlockReader | undefined;
  readonly #resets = new ResetAllowance(RESET_LIMIT);
  readonly #resetsPassed = new ResetAllowance(NODE_RESET_LIMIT);
  /** Reads what the session sends, until the acknowledgement that the client has had already. */
  #outgoing: FrameReader | undefined;
  #isGreetingAcknowledged: boolean;
  #lastStream = 0;
  /** What it waits for before it reads on. */
  #awaited: 'nothing' | 'room' | 'turn' = 'nothing';

  constructor(socket: Socket, opened: Opened, listener: RelayListener) {
    super();
    const { request, greeting, hasAcknowledged } = opened;
    this.#blocks = !request || request.some(isBadAuthority) ? new HeaderBlockReader() : undefined;
    this.#socket = socket;
    this.#listener = listener;
    this.#outgoing = hasAcknowledged ? new FrameReader() : undefined;
    this.#isGreetingAcknowledged = greeting === 'acknowledged';
    if (greeting === 'unsent') socket.write(GREETING);
    socket.on('close', () => this.destroy());
    socket.on('data', (chunk: Buffer) => {
      this.#frames.push(chunk);
      this.#pass();
    });
    socket.resume();
  }

  override _read(): void {
    if (this.#awaited === 'room') this.#waitForTurn();
  }

  override _writev(chunks: { chunk: Buffer }[], done: () => void): void {
    let bytes: Buffer = Buffer.concat(chunks.map(({ chunk }) => chunk));
    if (this.#outgoing) bytes = this.#withoutAcknowledgement(this.#outgoing, bytes);
    if (this.#socket.write(bytes)) done();
    else this.#socket.once('drain', done);
  }

  override _final(done: () => void): void {
    this.#socket.end(done);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#socket.destroy();
    done(error);
  }

  /** Gives the session what has come, as far as this turn allows. */
  #pass(): void {
    const passed: Buffer[] = [];
    const spent = { resets: 0, requests: 0, headerBytes: 0 };
    const isSpent = (): boolean =>
      spent.resets >= TURN.resets ||
      spent.requests >= TURN.requests ||
      spent.headerBytes >= TURN.headerBytes;
    try {
      for (let frame = this.#frames.next(); frame; frame = this.#frames.next()) {
        if (frame.type === FRAME.RST_STREAM && ++spent.resets && !this.#resets.take()) {
          this.#fail(constants.NGHTTP2_ENHANCE_YOUR_CALM);
          return;
        }
        if (frame.type === FRAME.HEADERS) spent.requests++;
        for (const bytes of this.#mended(frame)) {
          passed.push(bytes);
          if (frame.type !== FRAME.DATA) spent.headerBytes += bytes.length;
        }
        if (isSpent()) break;
      }
    } catch {
      this.#fail(constants.NGHTTP2_PROTOCOL_ERROR);
      return;
    }
    const bytes = passed.length === 1 ? passed[0] : Buffer.concat(passed);
    this.#awaited = passed.length === 0 || this.push(bytes) ? 'nothing' : 'room';
    if (this.#awaited === 'room') this.#socket.pause();
    else if (isSpent()) this.#waitForTurn();
    else this.#socket.resume();
  }

  #mended(frame: Frame): readonly Buffer[] {
    const block = this.#blocks?.take(frame);
    if (frame.type === FRAME.HEADERS) this.#lastStream = Math.max(this.#lastStream, frame.stream);
    if (block) {
      const fields = block.fields.map((each) => (isBadAuthority(each) ? MENDED_AUTHORITY : each));
      return framesOf({ ...block, fields });
    }
    if (this.#blocks?.isWithinBlock) return [];
    if (!this.#isGreetingAcknowledged && isSettingsAck(frame)) {
      this.#isGreetingAcknowledged = true;
      return [];
    }
    if (!isCancel(frame)) return [frame.bytes];
    // After a GOAWAY, grpc-go may cancel a stream that it never opened. The session would close the connection.
    if (frame.stream > this.#lastStream) return [];
    if (this.#resetsPassed.take()) return [frame.bytes];
    this.#listener.cancelled(frame.stream);
    return [];
  }

  #waitForTurn(): void {
    this.#awaited = 'turn';
    this.#socket.pause();
    systemClock.endOfTurn(() => this.destroyed || this.#pass());
  }

  #fail(code: number): void {
    this.#socket.removeAllListeners('data').pause();
    this.#listener.failed(code);
  }

  #withoutAcknowledgement(outgoing: FrameReader, bytes: Buffer): Buffer {
    const kept: Buffer[] = [];
    outgoing.push(bytes);
    for (let frame = outgoing.next(); frame; frame = outgoing.next()) {
      if (isSettingsAck(frame)) {
        this.#outgoing = undefined;
        return Buffer.concat([...kept, outgoing.unread]);
      }
      kept.push(frame.bytes);
    }
    return Buffer.concat(kept);
  }
}

/** Any other reset breaks the protocol, and is left for the session to refuse. */
function isCancel(frame: Frame): boolean {
  const { type, stream } = frame;
  return type === FRAME.RST_STREAM && stream % 2 === 1 && payloadOf(frame).length === RESET_BYTES;
}
