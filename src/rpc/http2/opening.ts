import { getPackedSettings } from 'node:http2';
import type { Socket } from 'node:net';
import { systemClock, type Timer } from '../../platform/clock.ts';
import {
  FLAG,
  FRAME,
  type Frame,
  FrameReader,
  frameOf,
  isSettingsAck,
  PREFACE,
  payloadOf,
} from './frames.ts';
import { HeaderBlockReader } from './header-blocks.ts';
import type { Field } from './hpack.ts';

export const MAX_STREAMS_PER_CONNECTION = 4096;

/** Only the limit on streams: the other settings must wait until `node:http2` is there to keep them. */
export const GREETING: Buffer = frameOf(
  FRAME.SETTINGS,
  0,
  0,
  getPackedSettings({ maxConcurrentStreams: MAX_STREAMS_PER_CONNECTION }),
);

/** Some clients make no request until their settings have been acknowledged. */
const ACKNOWLEDGE_AFTER_MS = 100;
/** After this, a quiet connection is handed on, so that pings find out whether anyone is there. */
const LONGEST_WAIT_MS = 60_000;
const MAX_HELD = { frames: 32, bytes: 128 * 1024 };
const PING_BYTES = 8;
const SETTING_BYTES = 6;

/** What was learnt from the start of a connection, and what was said in the name of `node:http2`. */
export interface Opened {
  /** The headers of the first request. Undefined if none came in time, or something odd came first. */
  readonly request: readonly Field[] | undefined;
  /** The numbers of the settings that the client sent. */
  readonly settings: readonly number[];
  /** How far `GREETING` has come. */
  readonly greeting: 'unsent' | 'sent' | 'acknowledged';
  /** Whether the client's settings have been acknowledged. `node:http2` will do so again. */
  readonly hasAcknowledged: boolean;
}

/**
 * Reads a new connection as far as its first request, which tells whether it needs a relay, and then
 * puts the bytes back. Most gRPC clients make no request before the server has spoken, so it greets
 * them and answers their pings.
 */
export class Opening {
  readonly #socket: Socket;
  readonly #done: (opened: Opened) => void;
  readonly #frames = new FrameReader(PREFACE.length);
  readonly #blocks = new HeaderBlockReader();
  readonly #held: Buffer[] = [];
  #heldBytes = 0;
  readonly #timers: Timer[];
  #settings: number[] | undefined;
  #greeting: Opened['greeting'] = 'unsent';
  #hasAcknowledged = false;

  constructor(socket: Socket, done: (opened: Opened) => void) {
    this.#socket = socket;
    this.#done = done;
    this.#timers = [systemClock.after(LONGEST_WAIT_MS, () => this.#finish(undefined))];
    socket.on('data', this.#read).on('close', this.#stop).resume();
  }

  /** Tells the client that none of its requests was or will be served. */
  refuse(): void {
    this.#stop();
    if (this.#greeting === 'unsent') this.#socket.write(GREETING);
    this.#socket.end(frameOf(FRAME.GOAWAY, 0, 0, Buffer.alloc(8)));
  }

  readonly #read = (chunk: Buffer): void => {
    this.#frames.push(chunk);
    let outcome: readonly Field[] | 'odd' | undefined;
    try {
      outcome = this.#findRequest();
    } catch {
      this.#socket.destroy();
      return;
    }
    if (outcome) this.#finish(outcome === 'odd' ? undefined : outcome);
    else if (this.#settings && this.#greeting === 'unsent') this.#greet();
  };

  #findRequest(): readonly Field[] | 'odd' | undefined {
    for (let frame = this.#frames.next(); frame; frame = this.#frames.next()) {
      const block = this.#blocks.take(frame);
      if (this.#answers(frame)) continue;
      const isPreface = this.#heldBytes < PREFACE.length;
      this.#held.push(Buffer.from(frame.bytes));
      this.#heldBytes += frame.bytes.length;
      if (block) return block.fields;
      if (this.#held.length > MAX_HELD.frames || !(isPreface || this.#expects(frame))) return 'odd';
    }
    return this.#heldBytes + this.#frames.unread.length > MAX_HELD.bytes ? 'odd' : undefined;
  }

  /** True for a frame that `node:http2` must not see. */
  #answers(frame: Frame): boolean {
    if (this.#greeting === 'sent' && isSettingsAck(frame)) {
      this.#greeting = 'acknowledged';
      return true;
    }
    const { type, flags, stream } = frame;
    const isPing = type === FRAME.PING && flags === 0 && stream === 0;
    // A client that pings and does not read is left to `node:http2`, which has a bound for that.
    const mayAnswer = this.#settings !== undefined && !this.#socket.writableNeedDrain;
    if (!isPing || !mayAnswer || payloadOf(frame).length !== PING_BYTES) return false;
    if (this.#greeting === 'unsent') this.#greet();
    this.#socket.write(frameOf(FRAME.PING, FLAG.ACK, 0, payloadOf(frame)));
    return true;
  }

  /** Whether the frame can wait for its answer until the first request. */
  #expects(frame: Frame): boolean {
    const { type, flags } = frame;
    if (this.#settings)
      return type === FRAME.WINDOW_UPDATE || type === FRAME.PRIORITY || this.#blocks.isWithinBlock;
    if (type !== FRAME.SETTINGS || flags !== 0) return false;
    const payload = payloadOf(frame);
    const length = Math.floor(payload.length / SETTING_BYTES);
    this.#settings = Array.from({ length }, (_, at) => payload.readUInt16BE(at * SETTING_BYTES));
    return true;
  }

  #greet(): void {
    this.#greeting = 'sent';
    this.#socket.write(GREETING);
    const acknowledge = (): void => {
      this.#hasAcknowledged = true;
      this.#socket.write(frameOf(FRAME.SETTINGS, FLAG.ACK, 0));
    };
    this.#timers.push(systemClock.after(ACKNOWLEDGE_AFTER_MS, acknowledge));
  }

  #finish(request: readonly Field[] | undefined): void {
    this.#stop();
    if (this.#socket.destroyed) return;
    this.#socket.pause().unshift(Buffer.concat([...this.#held, this.#frames.unread]));
    this.#handOn({
      request,
      settings: this.#settings ?? [],
      greeting: this.#greeting,
      hasAcknowledged: this.#hasAcknowledged,
    });
  }

  /** `node:http2` writes past the socket's queue. Over TLS, the process aborts if another write is under way. */
  #handOn(opened: Opened): void {
    const socket = this.#socket;
    if (socket.writableLength === 0) {
      this.#done(opened);
      return;
    }
    const timer = systemClock.after(LONGEST_WAIT_MS, () => socket.destroy());
    socket.write(Buffer.alloc(0), () => {
      timer.cancel();
      if (socket.writable) this.#done(opened);
    });
  }

  readonly #stop = (): void => {
    this.#socket.off('data', this.#read).off('close', this.#stop);
    for (const timer of this.#timers) timer.cancel();
  };
}
