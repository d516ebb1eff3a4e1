import type { Cancel, Reply } from '../../base/reply.ts';
import type { RequestId } from '../../protocol/request-id.ts';
import type { Request, RequestOf, Response } from '../../protocol/requests.ts';
import type { Peeked, Service } from '../../protocol/service.ts';
import type { Channel } from './channel.ts';

/** The way to a node in this process: a plain call. */
export class LocalChannel implements Channel {
  readonly shards: number;
  readonly #service: Service;

  constructor(service: Service) {
    this.shards = service.view().shards;
    this.#service = service;
  }

  get appliedIndex(): number {
    return this.#service.appliedIndex;
  }

  send(
    request: Request,
    id: RequestId | undefined,
    reply: Reply<Response>,
    token?: string,
  ): Cancel | undefined {
    return this.#service.handle(request, id, reply, token);
  }

  peek(request: RequestOf<'get'>, token: string | undefined): Peeked {
    return this.#service.peek ? this.#service.peek(request, token) : 'later';
  }
}
