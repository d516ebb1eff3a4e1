import type { Cancel, Reply } from '../../base/reply.ts';
import type { WaitOptions } from '../../base/wait.ts';
import type { RequestId } from '../../protocol/request-id.ts';
import type { Request, Response } from '../../protocol/requests.ts';
import type { Service } from '../../protocol/service.ts';
import type { Endpoints } from '../remote/endpoints.ts';
import type { Histories } from './histories.ts';

/** Whoever waits for an attempt. */
export interface AttemptReply<Out> extends Reply<Out> {
  /** An earlier attempt at this write went unanswered, so no later refusal can be trusted. */
  readonly mayHaveApplied: boolean;
  /** How long the whole call may take. */
  readonly timeoutMs: number;
  /** For the channel to keep: its `histories.count` at the last attempt. */
  historyCount: number | undefined;
}

/** Stands for a call in one attempt, and hears of the outcome before it. */
export function replyThrough<Out>(
  reply: AttemptReply<Out>,
  resolve: Reply<Out>['resolve'],
  reject: Reply<Out>['reject'] = (error) => reply.reject(error),
): AttemptReply<Out> {
  const { historyCount, mayHaveApplied, timeoutMs } = reply;
  return { historyCount, mayHaveApplied, timeoutMs, resolve, reject };
}

/** Where attempts at calls go. */
export interface Target<In, Out> {
  /** The highest log index that a node has reported as applied. */
  readonly appliedIndex: number;
  /**
   * Makes one attempt, with the failures of `Service.handle`. It keeps nothing for later: with no
   * node to send to, it fails at once with `CONNECTION_TIMEOUT`, so that the caller knows that the
   * write did not happen. `NOT_LEADER` and `CLOSED` come through only when they are final.
   */
  send(
    request: In,
    id: RequestId | undefined,
    reply: AttemptReply<Out>,
    token?: string,
  ): Cancel | undefined;
}

/** A client's way to a node: in this process, or across the network. */
export interface Channel extends Target<Request, Response>, Pick<Service, 'peek'> {
  /** 0 unless the store is sharded. */
  readonly shards: number;
  /** Only a channel that outlives its node can come upon another history. */
  readonly histories?: Histories;
  /** Looks for the leader again, among new endpoints if any are given. An embedded client has nowhere to look. */
  refresh?(endpoints: Endpoints | undefined, options: WaitOptions): Promise<void>;
  /** Fails the attempts under way, and frees everything. Idempotent. Absent if whoever runs the node does that. */
  close?(): Promise<void>;
}
