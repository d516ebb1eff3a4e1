import type { Reply } from '../node/reply.ts';
import type { RequestId } from '../node/request-id.ts';
import type { Request, Response, Status } from './requests.ts';

/** What a client needs to choose a node. */
export type View = Pick<
  Status,
  'id' | 'clusterId' | 'leaderId' | 'members' | 'limits' | 'appliedIndex'
>;

/** One node's store, as its clients see it. */
export interface Service {
  /** The last log index that this node has applied. Clients need it for `RequestId.sinceIndex`. */
  readonly appliedIndex: number;
  view(): View;
  /** Calls back when the leader changes, and returns the way to stop. */
  onViewChange(callback: () => void): () => void;
  /**
   * Makes one attempt, and answers within a bounded time. A write must come with an id.
   *
   * | failure | what the caller does |
   * | --- | --- |
   * | `OUTCOME_UNKNOWN` | This attempt may yet apply. Send it again with the same id. |
   * | `LEADER_CHANGED` | Send it again at once. |
   * | `CLUSTER_UNAVAILABLE`, `CLOSED` | Wait, or try another node. |
   * | `NOT_LEADER` | Send it to the leader. |
   * | `STALE_OPERATION` | The node cannot tell whether an earlier attempt applied. If none can have, send it with a new id and a fresh `sinceIndex`. |
   * | any other | Give up. |
   */
  handle(request: Request, id: RequestId | undefined, reply: Reply<Response>): void;
}
