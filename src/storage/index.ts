export { type ErrorCode, KeelsonError } from '../base/errors.ts';
export type { Logger } from '../platform/logger.ts';
export type { GroupId } from '../protocol/ids.ts';
export type { StorageStatistics } from '../protocol/node-status.ts';
export {
  type Entry,
  type EntryKind,
  entryBytes,
  type HardState,
  type LogPosition,
} from '../raft/entry.ts';
export type { MemoryFirstOptions } from './memory-first.ts';
export { MemoryStorage } from './memory-storage.ts';
export { openStorage, type StorageOptions } from './open-directory.ts';
export type { CustomStorage, HardStateStore, LogStore, StorageEngine } from './storage-engine.ts';
