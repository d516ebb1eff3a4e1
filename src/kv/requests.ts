import type { Consistency } from '../node/consistency.ts';
import type { NodeStatus } from '../node/status.ts';
import type { ByteString } from '../platform/byte-string.ts';
import type { Limits } from './limits.ts';

/** All that a client can ask of a node, embedded or remote. */
export type Request = Write | GetRequest | StatusRequest;

/** A request that goes through the log. */
export type Write = PutRequest | DeleteRequest | CompareAndSwapRequest;

export interface PutRequest {
  readonly type: 'put';
  readonly key: ByteString;
  readonly value: ByteString;
}

export interface DeleteRequest {
  readonly type: 'delete';
  readonly key: ByteString;
}

export interface CompareAndSwapRequest {
  readonly type: 'compareAndSwap';
  readonly key: ByteString;
  /** Undefined expects the key to be absent. */
  readonly expected: ByteString | undefined;
  readonly value: ByteString;
}

export interface GetRequest {
  readonly type: 'get';
  readonly keys: readonly ByteString[];
  /** Undefined leaves it to the server. */
  readonly consistency: Consistency | undefined;
}

export interface StatusRequest {
  readonly type: 'status';
}

export function isWrite(request: Request): request is Write {
  return request.type !== 'get' && request.type !== 'status';
}

/** The answer to a request. It has the request's `type`. */
export type Response =
  | WriteResponse
  | {
      readonly type: 'get';
      /** The keys that exist, in the order they were asked for, all read at `revision`. */
      readonly found: readonly KeyValue[];
      readonly revision: number;
    }
  | { readonly type: 'status'; readonly status: Status };

export type WriteResponse =
  | { readonly type: 'put'; readonly revision: number }
  | { readonly type: 'delete'; readonly deleted: boolean; readonly revision: number }
  | { readonly type: 'compareAndSwap'; readonly swapped: boolean; readonly revision: number };

export type ResponseTo<R extends Request> = Extract<Response, { type: R['type'] }>;

/** One version of one key. Never changed once made. */
export interface KeyValue {
  readonly key: ByteString;
  readonly value: ByteString;
  /** The store's revision when the key was last written. */
  readonly revision: number;
  readonly createRevision: number;
  /** How many times the key was written since it was created. */
  readonly version: number;
}

/** One node's view of itself, its cluster and its copy of the store. */
export interface Status extends NodeStatus {
  readonly revision: number;
  readonly keyCount: number;
  readonly limits: Limits;
}
