// The package `keelson/shard`.
export type { GroupStateMachine } from './engine/machines/group-calls.ts';
export type { GroupHandle, GroupReport } from './engine/machines/group-handle.ts';
export {
  type CreateGroupOptions,
  GroupHost,
  type GroupHostOptions,
  type HostStatus,
} from './engine/machines/group-host.ts';
export type { GroupPlacement, GroupStatus } from './node/status.ts';
export { type ErrorCode, KeelsonError } from './platform/errors.ts';
