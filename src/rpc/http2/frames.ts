// HTTP/2's frames (RFC 9113, section 4): a length, a type, flags and a stream, and then the payload.
import { malformed } from '../../protocol/protobuf/protobuf.ts';

export const PREFACE: Buffer = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
export const FRAME_HEADER_BYTES = 9;
/** Every peer takes a frame of this size. */
export const USUAL_FRAME_BYTES: number = 16 * 1024;
export const MAX_FRAME_BYTES: number = 1024 * 1024;

export const FRAME = {
  DATA: 0,
  HEADERS: 1,
  PRIORITY: 2,
  RST_STREAM: 3,
  SETTINGS: 4,
  PING: 6,
  GOAWAY: 7,
  WINDOW_UPDATE: 8,
  CONTINUATION: 9,
} as const;

export const FLAG = { ACK: 1, END_STREAM: 1, END_HEADERS: 4, PADDED: 8, PRIORITY: 32 } as const;

const NOTHING: Buffer = Buffer.alloc(0);

export interface Frame {
  readonly type: number;
  readonly flags: number;
  readonly stream: number;
  /** As it came, with its header. Of a DATA frame, it may be just the next piece. */
  readonly bytes: Buffer;
}

export function frameOf(type: number, flags: number, stream: number, payload = NOTHING): Buffer {
  const bytes = Buffer.allocUnsafe(FRAME_HEADER_BYTES + payload.length);
  bytes.writeUIntBE(payload.length, 0, 3);
  bytes[3] = type;
  bytes[4] = flags;
  bytes.writeUInt32BE(stream, 5);
  bytes.set(payload, FRAME_HEADER_BYTES);
  return bytes;
}

export const payloadOf = ({ bytes }: Frame): Buffer => bytes.subarray(FRAME_HEADER_BYTES);

export function isSettingsAck({ type, flags, stream, bytes }: Frame): boolean {
  const isEmpty = bytes.length === FRAME_HEADER_BYTES;
  return type === FRAME.SETTINGS && (flags & FLAG.ACK) !== 0 && stream === 0 && isEmpty;
}

/** Cuts the bytes of one direction of a connection into frames. It holds at most one frame and one chunk. */
export class FrameReader {
  /** What is unread lies between the two offsets. What lies before them is never overwritten. */
  #buffer = NOTHING;
  #start = 0;
  #end = 0;
  /** What is to pass unread: the rest of a DATA frame, or of the preface. */
  #passingBytes: number;

  /** The first `prefaceBytes` are given as if they were data. */
  constructor(prefaceBytes = 0) {
    this.#passingBytes = prefaceBytes;
  }

  get unread(): Buffer {
    return this.#buffer.subarray(this.#start, this.#end);
  }

  push(chunk: Buffer): void {
    const heldBytes = this.#end - this.#start;
    if (heldBytes === 0) {
      [this.#buffer, this.#start, this.#end] = [chunk, 0, chunk.length];
      return;
    }
    if (this.#end + chunk.length > this.#buffer.length) {
      const larger = Buffer.allocUnsafe(2 * heldBytes + chunk.length);
      larger.set(this.unread);
      [this.#buffer, this.#start, this.#end] = [larger, 0, heldBytes];
    }
    this.#end += chunk.copy(this.#buffer, this.#end);
  }

  /** Undefined until more has come. Fails with `MALFORMED_MESSAGE`. */
  next(): Frame | undefined {
    const [buffer, start] = [this.#buffer, this.#start];
    const heldBytes = this.#end - start;
    if (heldBytes === 0) this.#buffer = NOTHING;
    if (this.#passingBytes === 0) {
      if (heldBytes < FRAME_HEADER_BYTES) return undefined;
      const length = buffer.readUIntBE(start, 3);
      if (length > MAX_FRAME_BYTES) throw malformed(`a frame has ${length} bytes`);
      const [type, flags] = [buffer[start + 3] as number, buffer[start + 4] as number];
      if (type !== FRAME.DATA) {
        if (heldBytes < FRAME_HEADER_BYTES + length) return undefined;
        const stream = buffer.readUInt32BE(start + 5) & 0x7fffffff;
        return { type, flags, stream, bytes: this.#take(FRAME_HEADER_BYTES + length) };
      }
      this.#passingBytes = FRAME_HEADER_BYTES + length;
    }
    if (heldBytes === 0) return undefined;
    const bytes = this.#take(Math.min(heldBytes, this.#passingBytes));
    this.#passingBytes -= bytes.length;
    return { type: FRAME.DATA, flags: 0, stream: 0, bytes };
  }

  #take(count: number): Buffer {
    this.#start += count;
    return this.#buffer.subarray(this.#start - count, this.#start);
  }
}
