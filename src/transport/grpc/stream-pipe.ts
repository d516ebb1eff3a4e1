import type { ClientDuplexStream, ServerDuplexStream } from '@grpc/grpc-js';
import { asBuffer } from '../../platform/bytes.ts';
import type { KeelsonError } from '../../platform/errors.ts';
import type { Pipe, PipeListener } from '../pipe.ts';

type Duplex = ClientDuplexStream<Buffer, Buffer> | ServerDuplexStream<Buffer, Buffer>;

const MAX_QUEUED_BYTES = 4 * 1024 * 1024;

/** Messages are encoded before they reach grpc-js. */
export const unchanged = (bytes: Buffer): Buffer => bytes;

/** Either end of a grpc-js stream, as a pipe. */
export class StreamPipe implements Pipe {
  readonly #stream: Duplex;
  readonly #end: (error: Error | undefined) => void;
  #listener: PipeListener | undefined;
  #queuedBytes = 0;
  #isClosed = false;

  constructor(stream: Duplex, end: (error: Error | undefined) => void) {
    this.#stream = stream;
    this.#end = end;
  }

  get isFull(): boolean {
    return this.#queuedBytes >= MAX_QUEUED_BYTES;
  }

  listen(listener: PipeListener): void {
    this.#listener = listener;
    this.#stream.on('data', (message: Buffer) => this.#listener?.message(message));
    this.#stream.on('end', () => this.#listener?.finished?.());
  }

  send(message: Uint8Array): void {
    if (this.#isClosed) return;
    this.#queuedBytes += message.length;
    this.#stream.write(asBuffer(message), () => {
      const wasFull = this.isFull;
      this.#queuedBytes -= message.length;
      if (wasFull) this.#listener?.drained();
    });
  }

  close(error?: Error): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#listener = undefined;
    this.#end(error);
  }

  /** The stream has ended from the other side. */
  broke(reason: KeelsonError): void {
    const listener = this.#listener;
    this.close();
    listener?.closed(reason);
  }
}
