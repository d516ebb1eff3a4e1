import { ERROR_NUMBERS, KeelsonError } from '../../base/errors.ts';
import type { Cancel } from '../../base/reply.ts';
import type { Platform } from '../../platform/platform.ts';
import {
  type Call,
  ClientBatch,
  type ClientItem,
  ServerBatch,
  type ServerItem,
} from '../../protocol/generated/keelson.ts';
import { checkRequestId } from '../../protocol/request-id.ts';
import type { Service } from '../../protocol/service.ts';
import { CLIENT_VERSIONS, checkVersions } from '../../protocol/versions.ts';
import { BatchPipe } from '../../rpc/batch-pipe.ts';
import type { Pipe } from '../../rpc/pipe.ts';

const CODECS = { incoming: ClientBatch, outgoing: ServerBatch };
/** Twice what our client keeps waiting, so only one that does not read gets here. */
const MAX_UNREAD_ANSWERS = 131_072;

/** The server's end of one client's batching stream. */
export class CallStream {
  readonly #service: Service;
  readonly #pipe: BatchPipe<ClientItem, ServerItem>;
  readonly #stopWatching: () => void;
  /** The calls that are waiting for something to happen, by number. */
  readonly #waiting = new Map<number, Cancel>();

  constructor(pipe: Pipe, service: Service, { clock, logger }: Platform) {
    this.#service = service;
    this.#pipe = new BatchPipe(pipe, clock, CODECS, {
      item: (item) => this.#receive(item),
      closed: ({ code, message }) => {
        this.#stopWatching();
        for (const cancel of this.#waiting.values()) cancel();
        if (code !== 'CLOSED') logger.warn({ code, error: message }, 'dropped a client');
      },
    });
    this.#stopWatching = service.onViewChange(() => this.#sendView());
  }

  #receive(item: ClientItem): void {
    if (this.#pipe.queued >= MAX_UNREAD_ANSWERS) {
      throw new KeelsonError('RATE_LIMITED', `${MAX_UNREAD_ANSWERS} answers have not been read`);
    }
    if (item.type === 'call') {
      this.#call(item);
    } else if (item.type === 'cancel') {
      this.#cancel(item.number);
    } else {
      checkVersions('The client', item, CLIENT_VERSIONS);
      this.#sendView();
    }
  }

  #call({ number, request, id, token }: Call): void {
    if (id) checkRequestId(id);
    const service = this.#service;
    let isAnswered = false;
    const cancel = service.handle(
      request,
      id,
      {
        resolve: (response) => {
          isAnswered = true;
          if (this.#waiting.size > 0) this.#waiting.delete(number);
          this.#pipe.send({ type: 'answer', number, response, appliedIndex: service.appliedIndex });
        },
        reject: ({ code, message, leader }) => {
          isAnswered = true;
          this.#waiting.delete(number);
          const failure = { number, code: ERROR_NUMBERS[code], message, leader };
          this.#pipe.send({ type: 'failure', ...failure, appliedIndex: service.appliedIndex });
        },
      },
      token,
    );
    if (!cancel || isAnswered) return;
    this.#cancel(number);
    this.#waiting.set(number, cancel);
  }

  #cancel(number: number): void {
    this.#waiting.get(number)?.();
    this.#waiting.delete(number);
  }

  #sendView(): void {
    this.#pipe.send({ type: 'view', ...this.#service.view() });
  }
}
