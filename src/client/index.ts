export { type ErrorCode, KeelsonError, type LeaderHint } from '../base/errors.ts';
export type { EventOptions, EventStream } from '../base/event-stream.ts';
export type { StateStream } from '../base/observable.ts';
export type { WaitOptions } from '../base/wait.ts';
export type { TlsSettings } from '../platform/sockets/tls.ts';
export type { Consistency } from '../protocol/consistency.ts';
export type { Limits } from '../protocol/limits.ts';
export type {
  GroupPlacement,
  GroupStatus,
  LearnerWait,
  MemberStatus,
  MembershipView,
  NodeStatus,
  SnapshotStatistics,
  StorageStatistics,
} from '../protocol/node-status.ts';
export type {
  Alarm,
  CallCount,
  GossipMember,
  RaisedAlarm,
  ReplicaStatus,
  Status,
} from '../protocol/store-status.ts';
export type { AccessControl, AccessStatus, Permission } from './admin/access.ts';
export type { BackupOptions } from './admin/backup.ts';
export type { Cluster } from './admin/cluster.ts';
export type { NewMember } from './admin/member-changes.ts';
export type { Bytes } from './arguments.ts';
export type { TracedCall } from './calls/tracing.ts';
export type { Client, LoginOptions } from './client.ts';
export { type ConnectOptions, connect } from './connect.ts';
export type { Lease, LeaseStatus, Leases } from './coordination/leases.ts';
export type { Election, Leadership, Lock, LockStatus, RunOptions } from './coordination/locks.ts';
export type { Session } from './coordination/session.ts';
export type { Entry } from './keys/entry.ts';
export type {
  CompareAndSwapResult,
  ConditionalPutOptions,
  DeleteRangeResult,
  DeleteResult,
  IncrementResult,
  PutResult,
  WriteResult,
} from './keys/key-value-client.ts';
export type { Scan, ScanOptions } from './keys/scan.ts';
export type { Range, WatchTarget } from './keys/targets.ts';
export type {
  Comparison,
  Condition,
  Operation,
  OperationResult,
  Txn,
  TxnResult,
} from './keys/txn.ts';
export type { Keyspace } from './keyspace.ts';
export type { ClientOptions, Lifespan, PutOptions, ReadOptions } from './options.ts';
export type { Announcement } from './recipes/announcement.ts';
export type { Collection, Item, ItemEvent, ItemScan, ItemWatcher } from './recipes/collection.ts';
export type { Job, RetryOptions } from './recipes/job.ts';
export type { Term } from './recipes/leading.ts';
export type { LockSet } from './recipes/lock-set.ts';
export type { Mirror, MirrorOptions } from './recipes/mirror.ts';
export type { WorkQueue } from './recipes/queue.ts';
export type { Permit, Semaphore, SemaphoreOptions } from './recipes/semaphore.ts';
export type { StandardSchema } from './recipes/standard-schema.ts';
export type { Updater } from './recipes/update.ts';
export type { Endpoints } from './remote/endpoints.ts';
export type { ProgressEvent, WatchEvent, WatchOptions } from './watch/events.ts';
export type { Watcher } from './watch/watcher.ts';
