export type { Limits } from '../kv/limits.ts';
export type { Alarm, CallCount, GossipMember, Status } from '../kv/status.ts';
export type { Consistency } from '../node/consistency.ts';
export type {
  GroupPlacement,
  GroupStatus,
  LearnerWait,
  MemberStatus,
  MembershipView,
  NodeStatus,
  SnapshotStatistics,
} from '../node/status.ts';
export { type ErrorCode, KeelsonError, type LeaderHint } from '../platform/errors.ts';
export type { StateStream } from '../platform/observable.ts';
export type { TlsSettings } from '../platform/tls.ts';
export type { WaitOptions } from '../platform/wait.ts';
export type { StorageStatistics } from '../storage/storage-engine.ts';
export type { AccessControl, AccessStatus, Permission } from './access.ts';
export type { Bytes } from './arguments.ts';
export type { Client, LoginOptions } from './client.ts';
export type { BackupOptions, Cluster } from './cluster.ts';
export { type ConnectOptions, connect } from './connect.ts';
export type { Entry } from './entry.ts';
export type {
  CompareAndSwapResult,
  DeleteRangeResult,
  DeleteResult,
  PutResult,
} from './key-value-client.ts';
export type { Lease, LeaseStatus, Leases } from './leases.ts';
export type { Election, Leadership, Lock, LockStatus } from './locks.ts';
export type { NewMember } from './member-changes.ts';
export type { ClientOptions, Lifespan, PutOptions, ReadOptions } from './options.ts';
export type { Scan, ScanOptions } from './scan.ts';
export type { Session } from './session.ts';
export type { Range, WatchTarget } from './targets.ts';
export type { Comparison, Condition, Operation, OperationResult, Txn, TxnResult } from './txn.ts';
export type { ProgressEvent, WatchEvent, WatchOptions } from './watch/events.ts';
export type { Watcher } from './watch/watcher.ts';
