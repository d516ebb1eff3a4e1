import type { Request, Response } from '../kv/requests.ts';
import type { Reply } from '../node/reply.ts';
import type { RequestId } from '../node/request-id.ts';
import type { WaitOptions } from '../platform/wait.ts';

/** A client's way to a node: in this process, or across the network. */
export interface Channel {
  /** The highest log index that a node has reported as applied. */
  readonly appliedIndex: number;
  /**
   * Makes one attempt, with the failures of `Service.handle`. It keeps nothing for later: with no
   * node to send to, it fails at once with `CONNECTION_TIMEOUT`, so that the caller knows that the
   * write did not happen. `NOT_LEADER` and `CLOSED` come through only when they are final.
   */
  send(request: Request, id: RequestId | undefined, reply: Reply<Response>): void;
  /** Looks for the leader again, among new endpoints if any are given. */
  refresh(endpoints: readonly string[] | undefined, options: WaitOptions): Promise<void>;
  /** Fails the attempts under way, and frees everything. Idempotent. */
  close(): Promise<void>;
}
