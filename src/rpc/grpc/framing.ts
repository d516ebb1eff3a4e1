// gRPC's messages within an HTTP/2 stream: a flag for compression, a length, and that many bytes.
import { unzipSync } from 'node:zlib';
import { STATUS, StatusError } from './status.ts';

const HEADER_BYTES = 5;
/** What a buffer costs beside its bytes. A peer may send a message one byte at a time. */
const PIECE_OVERHEAD_BYTES = 256;
/** A view keeps its whole buffer alive, so one that is less than this share of it is copied. */
const MIN_SHARE_OF_BUFFER = 1 / 4;

export function frame(message: Uint8Array): Buffer {
  const framed = Buffer.allocUnsafe(HEADER_BYTES + message.length);
  framed[0] = 0;
  framed.writeUInt32BE(message.length, 1);
  framed.set(message, HEADER_BYTES);
  return framed;
}

/** What goes before a message of this size. */
export function frameHeader(messageBytes: number): Buffer {
  const header = Buffer.allocUnsafe(HEADER_BYTES);
  header[0] = 0;
  header.writeUInt32BE(messageBytes, 1);
  return header;
}

/** Bounds what many streams hold between them of messages that have not arrived whole. */
export interface Allowance {
  bytes: number;
}

/** Cuts the bytes of one stream into messages. */
export class Deframer {
  readonly #maxMessageBytes: number;
  readonly #allowance: Allowance;
  readonly #mayInflate: boolean;
  #held: Uint8Array[] = [];
  #heldBytes = 0;
  /** How much must be held before there is something to do. */
  #wantedBytes = HEADER_BYTES;

  constructor(maxMessageBytes: number, allowance: Allowance, mayInflate = false) {
    this.#mayInflate = mayInflate;
    this.#maxMessageBytes = maxMessageBytes;
    this.#allowance = allowance;
  }

  /** Throws a `StatusError` as soon as it is clear that a message cannot be taken. */
  push(chunk: Buffer, deliver: (message: Buffer) => void): void {
    if (this.#heldBytes + chunk.length < this.#wantedBytes) {
      this.#hold(chunk);
      return;
    }
    const data = this.#held.length === 0 ? chunk : Buffer.concat([...this.#held, chunk]);
    this.release();
    for (let at = 0; at < data.length; ) {
      const bytes = data.length - at < HEADER_BYTES ? 0 : this.#lengthAt(data, at);
      const end = at + HEADER_BYTES + bytes;
      if (end > data.length) {
        this.#wantedBytes = end - at;
        this.#hold(data.subarray(at));
        return;
      }
      const message = data.subarray(at + HEADER_BYTES, end);
      deliver(data[at] === 0 ? message : this.#inflate(message, data[at]));
      at = end;
    }
  }

  release(): void {
    if (this.#held.length === 0) return;
    this.#allowance.bytes += this.#heldBytes + this.#held.length * PIECE_OVERHEAD_BYTES;
    this.#held = [];
    this.#heldBytes = 0;
    this.#wantedBytes = HEADER_BYTES;
  }

  #hold(chunk: Buffer): void {
    const cost = chunk.length + PIECE_OVERHEAD_BYTES;
    if (cost > this.#allowance.bytes) {
      throw new StatusError(
        STATUS.RESOURCE_EXHAUSTED,
        'Too many large messages are arriving at once',
      );
    }
    this.#allowance.bytes -= cost;
    this.#heldBytes += chunk.length;
    const isSliver = chunk.length < chunk.buffer.byteLength * MIN_SHARE_OF_BUFFER;
    this.#held.push(isSliver ? new Uint8Array(chunk) : chunk);
  }

  #lengthAt(data: Buffer, at: number): number {
    const bytes = data.readUInt32BE(at + 1);
    if (bytes <= this.#maxMessageBytes) return bytes;
    const problem = `The message has ${bytes} bytes; the limit is ${this.#maxMessageBytes}`;
    throw new StatusError(STATUS.RESOURCE_EXHAUSTED, problem);
  }

  #inflate(message: Buffer, flag: number | undefined): Buffer {
    if (flag !== 1 || !this.#mayInflate) {
      const problem = flag === 1 ? 'its call names no grpc-encoding' : `${flag} is no such flag`;
      throw new StatusError(STATUS.INTERNAL, `A message is marked as compressed, but ${problem}`);
    }
    try {
      return unzipSync(message, { maxOutputLength: this.#maxMessageBytes });
    } catch (error) {
      const isTooLarge = (error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE';
      const status = isTooLarge ? STATUS.RESOURCE_EXHAUSTED : STATUS.INTERNAL;
      const rule = `gzip or deflate, of at most ${this.#maxMessageBytes} bytes`;
      throw new StatusError(status, `A compressed message must be ${rule}`);
    }
  }
}
