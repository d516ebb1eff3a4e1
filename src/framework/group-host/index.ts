// The package `keelson/shard`.

export type { EventOptions, EventStream } from '../../base/event-stream.ts';
export type { Entry } from '../../client/keys/entry.ts';
export type { ApplyContext, Codec, SnapshotData } from '../../node/apply/state-machine.ts';
export type { GroupPlacement } from '../../protocol/node-status.ts';
export * from '../../server/exports.ts';
export type { MachineReadOptions } from '../machine.ts';
export type { GroupHandle, GroupReport } from './group-handle.ts';
export {
  type CreateGroupOptions,
  GroupHost,
  type GroupHostOptions,
  type HostStatus,
} from './group-host.ts';
export type { GroupStateMachine } from './group-machine.ts';
export type { Metadata, MetadataListOptions, MetadataWriteOptions } from './metadata.ts';
export type { RequestContext } from './node-requests.ts';
