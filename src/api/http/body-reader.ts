import type { IncomingMessage } from 'node:http';
import type { Http2ServerRequest } from 'node:http2';
import { KeelsonError } from '../../base/errors.ts';
import { onAbort } from '../../base/wait.ts';
import { systemClock, type Timer } from '../../platform/clock.ts';
import { BodyTooLarge } from './routes.ts';

const STALLED_MS = 30_000;
/** What the bodies that are being read may add up to, in bodies of the largest size. */
const MAX_BODIES_HELD = 16;

export type HttpRequest = IncomingMessage | Http2ServerRequest;

/** Reads the bodies of one server's requests, and bounds what they hold together and for how long. */
export class BodyReader {
  readonly #maxBodyBytes: number;
  #heldBytes = 0;

  constructor(maxBodyBytes: number) {
    this.#maxBodyBytes = maxBodyBytes;
  }

  async whole(request: HttpRequest, gone: AbortSignal): Promise<Buffer> {
    const maxBytes = this.#maxBodyBytes;
    if (Number(request.headers['content-length']) > maxBytes) throw new BodyTooLarge(maxBytes);
    const chunks: Buffer[] = [];
    let bytes = 0;
    for await (const chunk of this.chunks(request, gone, () => bytes)) {
      chunks.push(chunk);
      bytes += chunk.length;
      if (bytes > maxBytes) throw new BodyTooLarge(maxBytes);
    }
    return Buffer.concat(chunks);
  }

  /** As `HttpCall.chunks`. */
  async *chunks(
    request: HttpRequest,
    gone: AbortSignal,
    unfinishedBytes: () => number | undefined,
  ): AsyncGenerator<Buffer> {
    let heldBytes = 0;
    let stalled: Timer | undefined;
    const hold = (bytes: number | undefined): void => {
      this.#heldBytes += (bytes ?? 0) - heldBytes;
      heldBytes = bytes ?? 0;
      stalled?.cancel();
      if (bytes !== undefined)
        stalled = systemClock.after(STALLED_MS, () => request.socket.destroy());
    };
    // Once a request has been answered, Node does not end its body when the connection closes.
    onAbort(gone, () => hold(undefined));
    try {
      hold(unfinishedBytes());
      for await (const chunk of request.iterator({ destroyOnReturn: false })) {
        yield chunk;
        if (gone.aborted) throw new KeelsonError('ABORTED', 'The caller has gone');
        hold(unfinishedBytes());
        if (heldBytes > 0 && this.#heldBytes > MAX_BODIES_HELD * this.#maxBodyBytes)
          throw new KeelsonError('RATE_LIMITED', 'Too many large requests are arriving at once');
      }
    } finally {
      hold(undefined);
    }
  }
}
