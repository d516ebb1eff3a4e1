import { KeelsonError } from '../../../base/errors.ts';
import { Queue } from '../../../base/queue.ts';
import type { Pipe, PipeListener } from '../../../rpc/pipe.ts';

const MAX_QUEUED_BYTES = 1024 * 1024;

/** Stands in for a gRPC stream, between a streaming method and an HTTP request. */
export class HttpPipe implements Pipe {
  readonly #replies = new Queue<Uint8Array>();
  #queuedBytes = 0;
  #listener: PipeListener | undefined;
  #end: { readonly error: Error | undefined } | undefined;
  #wake: (() => void) | undefined;

  get isFull(): boolean {
    return this.#queuedBytes >= MAX_QUEUED_BYTES;
  }

  listen(listener: PipeListener): void {
    this.#listener = listener;
  }

  send(message: Uint8Array): void {
    if (this.#end) return;
    this.#replies.push(message);
    this.#queuedBytes += message.length;
    this.#wake?.();
  }

  close(error?: Error): void {
    this.#end ??= { error };
    this.#listener = undefined;
    this.#wake?.();
  }

  /** Ends it from the side of the HTTP request. */
  break(error?: Error): void {
    const listener = this.#listener;
    this.close(error);
    listener?.closed(new KeelsonError('CLOSED', 'The caller has gone'));
  }

  /** Hands the requests to the method. It never fails: an error comes out of `nextReply`. */
  async feed(requests: AsyncIterable<Uint8Array>): Promise<void> {
    try {
      for await (const request of requests) {
        if (this.#end) return;
        this.#listener?.message(request);
      }
      this.#listener?.finished?.();
    } catch (error) {
      this.break(error as Error);
    }
  }

  /** `undefined` after the last. */
  async nextReply(): Promise<Uint8Array | undefined> {
    for (;;) {
      const reply = this.#replies.shift();
      if (reply) {
        this.#queuedBytes -= reply.length;
        this.#listener?.drained();
        return reply;
      }
      if (this.#end?.error) throw this.#end.error;
      if (this.#end) return undefined;
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
  }
}
