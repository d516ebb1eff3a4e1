import type { Limits } from './limits.ts';
import type { GroupPlacement, NodeStatus } from './node-status.ts';
import { FIRST_RELEASE } from './versions.ts';

/** Replicas have been found to hold different states. */
export interface Alarm {
  /** The log index at which they were compared. */
  readonly index: number;
  /** Those that differ from the majority, or all that were compared if there is none. */
  readonly nodes: readonly number[];
}

/** An alarm that someone has raised, as with etcd's `Alarm` call. It holds until it is disarmed. */
export interface RaisedAlarm {
  /** Under `noSpace` the store refuses what would add to it, and under `corrupt` any write of keys. */
  readonly kind: 'noSpace' | 'corrupt';
  /** A 64-bit number that tells alarms of one kind apart. It need not be the id of a member. */
  readonly member: string;
}

/** The calls of one kind that a node has taken since it started. */
export interface CallCount {
  /** Such as `put`, `get` or `txn`. */
  readonly operation: string;
  /** How many there were, failures included. */
  readonly count: number;
  /** How many of them failed. */
  readonly failures: number;
  /** The time that they took, estimated from a sample. 0 for calls that wait for something. */
  readonly totalMs: number;
}

/** A node as gossip knows it. */
export interface GossipMember {
  /** Its id in this cluster. Unknown until it has joined. */
  readonly id: number | undefined;
  /** Where it gossips. */
  readonly address: string;
  /** A `suspect` member has missed a probe, and is `dead` unless it answers in time. */
  readonly state: 'alive' | 'suspect' | 'dead' | 'left';
}

/** One shard, or other group, as it runs on one node. */
export interface ReplicaStatus {
  /** The `id` of its placement. */
  readonly group: number;
  /** The newest entry of its log that it has applied. */
  readonly appliedIndex: number;
  /** It has been quiet, and sends no heartbeats of its own. */
  readonly isAsleep: boolean;
  /** Attempts at reads that the replica has taken since it started, from any node. Each is counted by one replica. */
  readonly reads: number;
  /** The same, for writes. */
  readonly writes: number;
  /** How many keys it holds. 0 for a state machine of your own. */
  readonly keyCount: number;
  /** What counts against the quota. For a state machine of your own, the size of its newest snapshot. */
  readonly dataBytes: number;
}

/** One node's view of itself, its cluster and its copy of the store. */
export interface Status extends NodeStatus {
  /** The store's revision, as far as this node has applied. */
  readonly revision: number;
  /** The oldest revision that can be read or watched from. */
  readonly compactRevision: number;
  /** How many keys there are, in all namespaces. */
  readonly keyCount: number;
  /** What counts against the quota. */
  readonly dataBytes: number;
  /** Once `dataBytes` reaches this, writes that add to the store fail with `QUOTA_EXCEEDED`. */
  readonly quotaBytes: number;
  /** How many leases there are, sessions included. */
  readonly leaseCount: number;
  /** How many watchers are waiting on this node for a change. */
  readonly watcherCount: number;
  /** The largest key and request that this node takes. */
  readonly limits: Limits;
  /** Empty unless replicas have been found to differ. */
  readonly alarms: readonly Alarm[];
  /** Those that have been raised and not disarmed. */
  readonly raisedAlarms: readonly RaisedAlarm[];
  /** What this node has taken since it started, by operation. */
  readonly calls: readonly CallCount[];
  /** How long ago this node started. */
  readonly uptimeMs: number;
  /** The addresses that the node has bound. */
  readonly listening: readonly string[];
  /** The shards. Empty unless the store is sharded. */
  readonly groups: readonly GroupPlacement[];
  /** The shards that run on this node. */
  readonly replicas: readonly ReplicaStatus[];
  /** The nodes that are drained, or being drained, of their shards. */
  readonly draining: readonly number[];
  /** Empty unless this node gossips. */
  readonly gossip: readonly GossipMember[];
  /** The node runs an application's own state machine, and the figures of the store are 0. */
  readonly isKeyless: boolean;
}

/** The operations of `CallCount` that make up a rate of reads, and of writes. */
export const READS_OF_KEYS: readonly string[] = ['get', 'scan'];
export const WRITES_OF_KEYS: readonly string[] = [
  'put',
  'delete',
  'deleteRange',
  'compareAndSwap',
  'increment',
  'txn',
];

/** As etcd spells them. */
export const ALARM_NAMES = { noSpace: 'NOSPACE', corrupt: 'CORRUPT' } as const;

/** Fills in what a node of the first release leaves out of its status. */
export function withVersions(status: Status): Status {
  return status.release
    ? status
    : { ...status, release: FIRST_RELEASE, clusterVersion: 1, replicas: [] };
}
