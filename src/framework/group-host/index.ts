// The package `keelson/shard`.

export type { ApplyContext, Codec, SnapshotData } from '../../node/apply/state-machine.ts';
export type { GroupPlacement } from '../../protocol/node-status.ts';
export * from '../../server/exports.ts';
export type { MachineReadOptions } from '../machine.ts';
export type { GroupStateMachine } from './group-calls.ts';
export type { GroupHandle, GroupReport } from './group-handle.ts';
export {
  type CreateGroupOptions,
  GroupHost,
  type GroupHostOptions,
  type HostStatus,
} from './group-host.ts';
