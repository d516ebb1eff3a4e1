import type { ClientDuplexStream } from '@grpc/grpc-js';
import { until } from './real-etcd.ts';
import type { Message, Wire } from './wire.ts';

/** One server's watch stream, and what has come on it. */
export class WatchLog {
  /** By watch: its events, and its end if it was compacted. How they were batched is left out. */
  readonly heard = new Map<string, Message[]>();
  /** The revisions of the progress notices that nobody asked for. */
  readonly notices: number[] = [];
  readonly #stream: ClientDuplexStream<Message, Message>;
  readonly #replies: Message[] = [];
  #failure: Error | undefined;

  constructor(wire: Wire) {
    this.#stream = wire.open('Watch/Watch');
    this.#stream.on('data', (response) => this.#received(response));
    this.#stream.on('error', (error) => {
      this.#failure = error;
    });
  }

  async ask(request: Message): Promise<Message> {
    this.#stream.write(request);
    await this.until('an answer on the watch stream', () => this.#replies.length > 0);
    return this.#replies.shift() as Message;
  }

  until(what: string, isDone: () => boolean): Promise<void> {
    return until(what, () => {
      if (this.#failure) throw this.#failure;
      return isDone();
    });
  }

  close(): void {
    this.#stream.cancel();
  }

  #received(response: Message): void {
    const { watch_id: id = '0', events, compact_revision, canceled, created } = response;
    if (!events && !created && !canceled && id !== '-1') {
      this.notices.push(Number(response.header.revision));
      return;
    }
    if (!events && !compact_revision) {
      this.#replies.push(response);
      return;
    }
    const heard = this.heard.get(id) ?? [];
    this.heard.set(id, heard);
    if (compact_revision) heard.push({ compact_revision, canceled });
    heard.push(...(events ?? []));
  }
}
