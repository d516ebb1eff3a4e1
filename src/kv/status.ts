import type { NodeStatus } from '../node/status.ts';
import type { Limits } from './limits.ts';

/** Replicas have been found to hold different states. */
export interface Alarm {
  /** The log index at which they were compared. */
  readonly index: number;
  /** Those that differ from the majority, or all that were compared if there is none. */
  readonly nodes: readonly number[];
}

/** The calls of one kind that a node has taken since it started. */
export interface CallCount {
  readonly operation: string;
  readonly count: number;
  readonly failures: number;
  /** The time that they took, estimated from a sample. 0 for calls that wait for something. */
  readonly totalMs: number;
}

/** One node's view of itself, its cluster and its copy of the store. */
export interface Status extends NodeStatus {
  readonly revision: number;
  /** The oldest revision that can be read or watched from. */
  readonly compactRevision: number;
  readonly keyCount: number;
  /** What counts against the quota. */
  readonly dataBytes: number;
  readonly quotaBytes: number;
  readonly leaseCount: number;
  /** How many watchers are waiting on this node for a change. */
  readonly watcherCount: number;
  readonly limits: Limits;
  readonly alarms: readonly Alarm[];
  readonly calls: readonly CallCount[];
  readonly uptimeMs: number;
  /** The addresses that the node has bound. */
  readonly listening: readonly string[];
}
