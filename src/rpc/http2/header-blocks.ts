// The headers of a request, which come in a HEADERS frame and any number of CONTINUATION frames.
import { malformed } from '../../protocol/protobuf/protobuf.ts';
import { FLAG, FRAME, type Frame, frameOf, payloadOf, USUAL_FRAME_BYTES } from './frames.ts';
import { encodeHeaders, type Field, HeaderDecoder, MAX_HEADER_LIST_BYTES } from './hpack.ts';

/** `node:http2` closes a connection on which a block has more frames. */
const MAX_FRAMES_WRITTEN = 8;
const MAX_FRAMES_READ = 256;
const PRIORITY_BYTES = 5;

export interface HeaderBlock {
  readonly stream: number;
  readonly endsStream: boolean;
  readonly fields: readonly Field[];
}

/** Finds the header blocks among all the frames that a client sends. */
export class HeaderBlockReader {
  readonly #decoder = new HeaderDecoder();
  /** The frame that began the block under way. */
  #first: Frame | undefined;
  #pieces: Buffer[] = [];
  #bytes = 0;

  get isWithinBlock(): boolean {
    return this.#first !== undefined;
  }

  /** Gives a block at its last frame. Fails with `MALFORMED_MESSAGE`. */
  take(frame: Frame): HeaderBlock | undefined {
    const continues = frame.type === FRAME.CONTINUATION;
    if (continues ? frame.stream !== this.#first?.stream : this.#first)
      throw malformed('a block of headers is interrupted');
    if (!continues && frame.type !== FRAME.HEADERS) return undefined;
    const piece = continues ? payloadOf(frame) : fragmentOf(frame);
    const { stream, flags } = this.#first ?? frame;
    this.#bytes += piece.length;
    if (this.#bytes > MAX_HEADER_LIST_BYTES || this.#pieces.length >= MAX_FRAMES_READ)
      throw malformed('a block of headers is too long');
    if ((frame.flags & FLAG.END_HEADERS) === 0) {
      this.#first ??= frame;
      // A copy, since a view would keep its whole chunk alive.
      this.#pieces.push(Buffer.from(piece));
      return undefined;
    }
    const block = continues ? Buffer.concat([...this.#pieces, piece]) : piece;
    [this.#first, this.#pieces, this.#bytes] = [undefined, [], 0];
    const endsStream = (flags & FLAG.END_STREAM) !== 0;
    return { stream, endsStream, fields: this.#decoder.decode(block) };
  }
}

/** What a HEADERS frame holds beside its padding and its priority, which nothing heeds. */
function fragmentOf(frame: Frame): Buffer {
  const payload = payloadOf(frame);
  const isPadded = (frame.flags & FLAG.PADDED) !== 0;
  const start = Number(isPadded) + (frame.flags & FLAG.PRIORITY ? PRIORITY_BYTES : 0);
  const end = payload.length - (isPadded ? (payload[0] ?? 0) : 0);
  if (start > end) throw malformed('a frame is shorter than its padding');
  return payload.subarray(start, end);
}

export function framesOf({ stream, endsStream, fields }: HeaderBlock): Buffer[] {
  const block = encodeHeaders(fields);
  const frameBytes = Math.max(USUAL_FRAME_BYTES, Math.ceil(block.length / MAX_FRAMES_WRITTEN));
  const frames: Buffer[] = [];
  for (let at = 0; at === 0 || at < block.length; at += frameBytes) {
    const type = at === 0 ? FRAME.HEADERS : FRAME.CONTINUATION;
    const isLast = at + frameBytes >= block.length;
    const flags = (isLast ? FLAG.END_HEADERS : 0) | (at === 0 && endsStream ? FLAG.END_STREAM : 0);
    frames.push(frameOf(type, flags, stream, block.subarray(at, at + frameBytes)));
  }
  return frames;
}

/** Whether `node:http2` would reset the stream for it. etcd's Go client sends a URL, a path or nothing there. */
export function isBadAuthority([name, value]: Field): boolean {
  return name === ':authority' && !/^[\w!$%&'()*+,.:;=[\]~-]+$/.test(value);
}
