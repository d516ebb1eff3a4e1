import { KeelsonError } from '../../base/errors.ts';
import type { Cancel, Reply } from '../../base/reply.ts';
import type { AttemptReply, Channel } from '../../client/calls/channel.ts';
import { Histories } from '../../client/calls/histories.ts';
import { LocalChannel } from '../../client/calls/local-channel.ts';
import type { Connection } from '../../client/remote/connection.ts';
import type { RequestId } from '../../protocol/request-id.ts';
import type { Request, RequestOf, Response } from '../../protocol/requests.ts';
import type { Peeked, Service, View } from '../../protocol/service.ts';
import type { Running } from '../../server/node-handle.ts';

/** The way to the node as it is now: a connection to another process, or `OwnNode`. */
export type Route = Pick<Connection, 'appliedIndex' | 'send'> & Pick<Service, 'peek'>;

/** The way to the node of a shared directory, in whichever process it runs. */
export class SharedChannel implements Channel {
  readonly histories = new Histories();
  readonly shards: number;
  #reached: { readonly route: Route; readonly view: View } | undefined;
  #lastIndex = 0;
  #refusal = new KeelsonError('CONNECTION_TIMEOUT', 'The node has not started');

  constructor(shards: number) {
    this.shards = shards;
  }

  get appliedIndex(): number {
    return this.#reached?.route.appliedIndex ?? this.#lastIndex;
  }

  /** Calls go this way from now on. Told again of each new view. */
  reached(route: Route, view: View): void {
    this.#reached = { route, view };
    this.histories.viewed(view);
  }

  /** Attempts fail with `refusal` until the node is reached again. Its code decides whether they are retried. */
  lost(refusal: KeelsonError): void {
    this.#lastIndex = this.appliedIndex;
    this.#reached = undefined;
    this.#refusal = refusal;
  }

  send(
    request: Request,
    id: RequestId | undefined,
    reply: AttemptReply<Response>,
    token?: string,
  ): Cancel | undefined {
    const reached = this.#reached;
    const refusal = this.histories.admit(request, reply, reached?.view);
    if (reached && !refusal) return reached.route.send(request, id, reply, token);
    reply.reject(refusal ?? this.#refusal);
    return undefined;
  }

  peek(request: RequestOf<'get'>, token: string | undefined): Peeked {
    const route = this.#reached?.route;
    return route?.peek ? route.peek(request, token) : 'later';
  }
}

/** The node on this thread, which may stop and be started again under its client. */
export class OwnNode extends LocalChannel {
  readonly #running: Running;

  constructor(service: Service, running: Running) {
    super(service);
    this.#running = running;
  }

  override send(
    request: Request,
    id: RequestId | undefined,
    reply: Reply<Response>,
    token?: string,
  ): Cancel | undefined {
    return super.send(request, id, new LastingReply(reply, this.#running), token);
  }
}

/** The client outlives its node, so the reason for which that stopped does not end a call. */
class LastingReply implements Reply<Response> {
  readonly #reply: Reply<Response>;
  readonly #running: Running;

  constructor(reply: Reply<Response>, running: Running) {
    this.#reply = reply;
    this.#running = running;
  }

  resolve(response: Response): void {
    this.#reply.resolve(response);
  }

  reject(error: KeelsonError): void {
    const isFinal = !this.#running.isStopped || error.code === 'OUTCOME_UNKNOWN';
    this.#reply.reject(isFinal ? error : nodeIsDown(error));
  }
}

export function nodeIsDown(cause: KeelsonError): KeelsonError {
  return new KeelsonError('CLUSTER_UNAVAILABLE', cause.message, { cause });
}
