export * from './client/index.ts';
export { Engine } from './engine/engine.ts';
export type { StopOptions } from './engine/node-handle.ts';
export type { CustomStorage } from './engine/options/node-options.ts';
export type { EngineOptions } from './engine/options.ts';
export type { DeadlineIndex } from './kv/deadline-index.ts';
export {
  type SnapshotPolicy,
  type SnapshotProgress,
  snapshotPolicy,
} from './node/snapshots/policy.ts';
export type { Leader } from './node/status.ts';
export type { Logger } from './platform/logger.ts';
export type { StateStream } from './platform/observable.ts';
