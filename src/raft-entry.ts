// The package `keelson/raft`.
export type { MemberChanges, NewMember } from './client/member-changes.ts';
export type { EventOptions, EventStream } from './engine/machines/event-stream.ts';
export type { MachineReadOptions, ProposeOptions } from './engine/machines/machine.ts';
export { RaftNode, type RaftNodeOptions } from './engine/machines/raft-node.ts';
export type { StopOptions } from './engine/node-handle.ts';
export type { CustomStorage } from './engine/options/node-options.ts';
export type { NodeOptions } from './engine/options.ts';
export {
  type SnapshotPolicy,
  type SnapshotProgress,
  snapshotPolicy,
} from './node/snapshots/policy.ts';
export type { ApplyContext, Codec, SnapshotData, StateMachine } from './node/state-machine.ts';
export type { Leader, MembershipView, NodeStatus } from './node/status.ts';
export { type ErrorCode, KeelsonError } from './platform/errors.ts';

// The pure core, for a loop of your own.
export type { RaftSetup } from './raft/context.ts';
export type { Effect } from './raft/effects.ts';
export type { Entry, HardState, LogPosition } from './raft/entry.ts';
export { describeLog, type RestoredLog } from './raft/log.ts';
export { foundingEntry, type Member, type Membership } from './raft/membership.ts';
export type { Message } from './raft/messages.ts';
export { DEFAULT_RAFT_OPTIONS, type RaftOptions } from './raft/options.ts';
export { Raft } from './raft/raft.ts';
