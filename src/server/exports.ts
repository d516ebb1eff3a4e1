// What each package that starts a node exports, whatever that node replicates.
export type { MemberChanges, NewMember } from '../client/member-changes.ts';
export type { Consistency } from '../node/consistency.ts';
export {
  type SnapshotPolicy,
  type SnapshotProgress,
  snapshotPolicy,
} from '../node/snapshots/policy.ts';
export type {
  GroupStatus,
  Leader,
  LearnerWait,
  MemberStatus,
  MembershipView,
  NodeStatus,
  SnapshotStatistics,
} from '../node/status.ts';
export { type ErrorCode, KeelsonError, type LeaderHint } from '../platform/errors.ts';
export type { Logger } from '../platform/logger.ts';
export type { StateStream } from '../platform/observable.ts';
export type { WaitOptions } from '../platform/wait.ts';
export type { CustomStorage, StorageStatistics } from '../storage/storage-engine.ts';
export type { NodeHandle, StopOptions } from './node-handle.ts';
export type { NodeOptions } from './options.ts';
