// The package `keelson/shard`.

export * from './engine/exports.ts';
export type { GroupStateMachine } from './engine/machines/group-calls.ts';
export type { GroupHandle, GroupReport } from './engine/machines/group-handle.ts';
export {
  type CreateGroupOptions,
  GroupHost,
  type GroupHostOptions,
  type HostStatus,
} from './engine/machines/group-host.ts';
export type { MachineReadOptions } from './engine/machines/machine.ts';
export type { ApplyContext, Codec, SnapshotData } from './node/state-machine.ts';
export type { GroupPlacement } from './node/status.ts';
