import type { MessagePort } from 'node:worker_threads';
import { KeelsonError } from '../base/errors.ts';
import type { Pipe, PipeListener } from './pipe.ts';

const MAX_UNREAD_BYTES = 8 * 1024 * 1024;
const RECEIPT_BYTES = 1024 * 1024;

/** Either end of a channel between threads, as a pipe. A number on it is a receipt for bytes. */
export class PortPipe implements Pipe {
  readonly #port: MessagePort;
  #listener: PipeListener | undefined;
  #unreadBytes = 0;
  #owedBytes = 0;

  constructor(port: MessagePort) {
    this.#port = port;
  }

  get isFull(): boolean {
    return this.#unreadBytes >= MAX_UNREAD_BYTES;
  }

  listen(listener: PipeListener): void {
    this.#listener = listener;
    this.#port.on('message', (message: ArrayBuffer | number) => this.#receive(message));
    this.#port.on('close', () =>
      this.#listener?.closed(new KeelsonError('CLOSED', 'The thread has gone')),
    );
  }

  send(message: Uint8Array): void {
    // A copy, since the message may be a view of a pool that must stay on this thread.
    const { buffer } = new Uint8Array(message);
    this.#unreadBytes += message.length;
    this.#port.postMessage(buffer, [buffer]);
  }

  close(): void {
    this.#listener = undefined;
    this.#port.close();
  }

  #receive(message: ArrayBuffer | number): void {
    if (typeof message === 'number') {
      this.#unreadBytes -= message;
      this.#listener?.drained();
      return;
    }
    this.#owedBytes += message.byteLength;
    if (this.#owedBytes >= RECEIPT_BYTES) {
      this.#port.postMessage(this.#owedBytes);
      this.#owedBytes = 0;
    }
    this.#listener?.message(Buffer.from(message));
  }
}
