import type { Cancel, Reply } from '../base/reply.ts';
import type { Consistency } from './consistency.ts';
import type { ScanRequest } from './generated/keelson_keys.ts';
import type { RequestId } from './request-id.ts';
import type { KeyValue, Request, RequestOf, Response } from './requests.ts';
import type { Status } from './store-status.ts';

/** What a client needs to choose a node. */
export interface View
  extends Pick<Status, 'id' | 'clusterId' | 'leaderId' | 'members' | 'limits' | 'appliedIndex'> {
  /** 0 unless the store is sharded. */
  readonly shards: number;
  /** Empty until the node knows it. Release 0.1.0 gives none. */
  readonly historyId: string | undefined;
  /** The level of a read that names none. Release 0.1.0 gives none. */
  readonly consistency?: Consistency | undefined;
  /** `members` is no older than the membership at this log index. Release 0.1.0 gives 0. */
  readonly membershipIndex: number;
}

/** A key where it lies in a store of this process. It is good only until the next call to that store. */
export interface KeyInPlace extends KeyValue {
  readonly valueLength: number;
  /** The target must have room. */
  copyValue(target: Buffer, start: number): void;
}

/** Takes the keys that a scan finds, in the order of its response. It may throw, which fails the scan. */
export interface KeySink {
  /** The scan begins, perhaps not for the first time. */
  clear(): void;
  add(key: KeyInPlace, withValue: boolean): void;
}

/** A scan by a caller in this process. With a sink, its response lists no keys, and their size has no limit. */
export type SinkingScan = ScanRequest & { readonly sink?: KeySink };

/** A key, or `undefined` if there is none. `later` says that it takes an attempt to find out. */
export type Peeked = KeyInPlace | undefined | 'later';

/** A call whose connection may have shown a certificate that the port verified. */
export interface Certified {
  readonly certificateName?: string | undefined;
}

/** One node's store, as its clients see it. */
export interface Service {
  /** The last log index that this node has applied. Clients need it for `RequestId.sinceIndex`. */
  readonly appliedIndex: number;
  view(): View;
  /** With no check of who asks, so it is for the node's own use. */
  status(): Status;
  /** Calls back when the leader or the membership changes, and returns the way to stop. */
  onViewChange(callback: () => void): () => void;
  /**
   * Makes one attempt. A write must come with an id, and `token` is that of a login. It answers
   * within a bounded time, unless it is a request that waits for something to happen. Then it gives
   * the way to cancel, after which there may be no answer.
   *
   * | failure | what the caller does |
   * | --- | --- |
   * | `OUTCOME_UNKNOWN` | This attempt may yet apply. Send it again with the same id, unless `isResultLost`. |
   * | `LEADER_CHANGED` | Send it again at once. |
   * | `CLUSTER_UNAVAILABLE`, `CLOSED` | Wait, or try another node. |
   * | `NOT_LEADER` | Send it to the leader. |
   * | `STALE_OPERATION` | The node cannot tell whether an earlier attempt applied. If none can have, send it with a new id and a fresh `sinceIndex`. |
   * | any other | Give up. |
   */
  handle(
    request: Request,
    id: RequestId | undefined,
    reply: Reply<Response>,
    token?: string,
  ): Cancel | undefined;
  /** The token of the user that a certificate names, if certificates count. It must never leave the process. */
  tokenFor(call: Certified): string | undefined;
  /**
   * Calls `goOn` once this node's copy of a shard has reached a revision, or after a short wait. If
   * there is no need or no room to wait, it gives false and does not call.
   */
  holdUntil?(shard: number, revision: number, goOn: () => void): boolean;
  /** Serves a get of one key within the call, if it would neither wait nor be refused. */
  peek?(request: RequestOf<'get'>, token: string | undefined): Peeked;
}
