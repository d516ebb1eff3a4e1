// The package `keelson/raft`.

export type { EventOptions, EventStream } from '../../base/event-stream.ts';
export type {
  ApplyContext,
  Codec,
  SnapshotData,
  StateMachine,
} from '../../node/apply/state-machine.ts';
// The pure core, for a loop of your own.
export type { RaftSetup } from '../../raft/context.ts';
export type { Effect, LoadEntries, WriteTag } from '../../raft/effects.ts';
export type { Entry, HardState, LogPosition } from '../../raft/entry.ts';
export { describeLog, type RestoredLog } from '../../raft/log.ts';
export {
  foundingEntry,
  type LoggedMembership,
  type Member,
  type Membership,
  type Roster,
} from '../../raft/membership.ts';
export type { Message } from '../../raft/messages.ts';
export { DEFAULT_RAFT_OPTIONS, type RaftOptions } from '../../raft/options.ts';
export { Raft } from '../../raft/raft.ts';
export * from '../../server/exports.ts';
export type { MachineReadOptions, ProposeOptions } from '../machine.ts';
export { RaftNode, type RaftNodeOptions } from './raft-node.ts';
