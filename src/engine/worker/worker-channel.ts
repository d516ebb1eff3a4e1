import type { KeelsonError } from '../../base/errors.ts';
import type { Cancel } from '../../base/reply.ts';
import type { AttemptReply, Channel } from '../../client/calls/channel.ts';
import { Connection } from '../../client/remote/connection.ts';
import { systemClock } from '../../platform/clock.ts';
import type { RequestId } from '../../protocol/request-id.ts';
import type { Request, Response } from '../../protocol/requests.ts';
import type { WorkerNode } from './worker-node.ts';

/** The way to a node in a worker thread. Calls made in the same tick are sent to it together. */
export class WorkerChannel implements Channel {
  readonly shards: number;
  readonly #node: WorkerNode;
  #connection: Connection | undefined;

  constructor(node: WorkerNode, shards: number) {
    this.shards = shards;
    this.#node = node;
    this.#connect();
    void node.stopped.then(() => this.#connection?.close(node.endReason as KeelsonError));
  }

  get appliedIndex(): number {
    return this.#connection?.appliedIndex ?? 0;
  }

  send(
    request: Request,
    id: RequestId | undefined,
    reply: AttemptReply<Response>,
    token?: string,
  ): Cancel | undefined {
    const { endReason } = this.#node;
    if (!endReason) return (this.#connection ?? this.#connect()).send(request, id, reply, token);
    reply.reject(endReason);
    return undefined;
  }

  #connect(): Connection {
    const connection = new Connection('The worker thread', this.#node.connect(), systemClock, {
      changed: () => {},
      interpret: (refusal) => refusal,
      closed: () => {
        if (this.#connection === connection) this.#connection = undefined;
      },
    });
    this.#connection = connection;
    return connection;
  }
}
