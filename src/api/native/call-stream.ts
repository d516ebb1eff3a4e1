import {
  type Call,
  ClientBatch,
  type ClientItem,
  ServerBatch,
  type ServerItem,
} from '../../generated/keelson.ts';
import type { Service } from '../../kv/service.ts';
import { checkRequestId } from '../../node/request-id.ts';
import { ERROR_NUMBERS, KeelsonError } from '../../platform/errors.ts';
import type { Platform } from '../../platform/platform.ts';
import { BatchPipe } from '../../transport/batch-pipe.ts';
import type { Pipe } from '../../transport/pipe.ts';
import { CLIENT_VERSIONS, checkVersions } from '../../transport/versions.ts';

const CODECS = { incoming: ClientBatch, outgoing: ServerBatch };
/** Twice what our client keeps waiting, so only one that does not read gets here. */
const MAX_UNREAD_ANSWERS = 131_072;

/** The server's end of one client's batching stream. */
export class CallStream {
  readonly #service: Service;
  readonly #pipe: BatchPipe<ClientItem, ServerItem>;
  readonly #stopWatching: () => void;

  constructor(pipe: Pipe, service: Service, { clock, logger }: Platform) {
    this.#service = service;
    this.#pipe = new BatchPipe(pipe, clock, CODECS, {
      item: (item) => this.#receive(item),
      closed: ({ code, message }) => {
        this.#stopWatching();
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
    } else {
      checkVersions('The client', item, CLIENT_VERSIONS);
      this.#sendView();
    }
  }

  #call({ number, request, id }: Call): void {
    if (id) checkRequestId(id);
    const service = this.#service;
    service.handle(request, id, {
      resolve: (response) => {
        this.#pipe.send({ type: 'answer', number, response, appliedIndex: service.appliedIndex });
      },
      reject: ({ code, message, leader }) => {
        const failure = { number, code: ERROR_NUMBERS[code], message, leader };
        this.#pipe.send({ type: 'failure', ...failure, appliedIndex: service.appliedIndex });
      },
    });
  }

  #sendView(): void {
    this.#pipe.send({ type: 'view', ...this.#service.view() });
  }
}
