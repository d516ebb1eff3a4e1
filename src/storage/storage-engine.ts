import type { DirectoryLock, FileSystem } from '../platform/files/file-system.ts';
import { withinMemory } from '../platform/memory.ts';
import type { Platform } from '../platform/platform.ts';
import type { GroupId } from '../protocol/ids.ts';
import type { StorageStatistics } from '../protocol/node-status.ts';
import type { Entry, HardState, LogPosition } from '../raft/entry.ts';
import type { DescriptorWait } from './directory/descriptor-wait.ts';

/** Where a node keeps the log and the hard state of each of its Raft groups. */
export interface StorageEngine {
  /** The log of one group: always the same object for the same group, and empty if it is new. */
  log(group: GroupId): LogStore;
  /** The term and the vote of each group. */
  readonly hardState: HardStateStore;
  /**
   * Drops a group's log and hard state durably, and frees their space. Neither the group's id nor
   * its `LogStore` is written to again. A crash meanwhile can leave the hard state without the log,
   * but never the log without the hard state. Idempotent.
   */
  removeGroup(group: GroupId): Promise<void>;
  /** The figures that a node shows in its status and metrics. */
  statistics(): StorageStatistics;
  /** Flushes what it can and frees everything. Idempotent. */
  close(): Promise<void>;
}

/**
 * One group's log.
 *
 * Changes are visible at once and durable after `flush`. They become durable in the order they
 * were made: after a crash the log is as it stood after some change, no earlier than the last
 * flush. Each entry of an append counts as one change.
 * Once a write or a flush has failed, every later flush fails too.
 */
export interface LogStore {
  /** The oldest entry that is held, or `lastIndex() + 1` when none is. */
  firstIndex(): number;
  /** The newest entry, or `firstIndex() - 1` when none is held. */
  lastIndex(): number;
  /** Known from `firstIndex() - 1` to `lastIndex()`. The term of index 0 is 0. */
  term(index: number): number | undefined;
  /** Undefined if that index is not held. */
  entry(index: number): Promise<Entry | undefined>;
  /**
   * The entries from `from` up to but not including `to`, as they stood at the call, for as long as
   * their `entryBytes` fit in `maxBytes`. The first is given even if it is larger. `to` may lie past
   * the end. The result is empty when `from` is not held, or was purged before it could be read.
   */
  range(from: number, to: number, maxBytes: number): Promise<Entry[]>;

  /** Adds consecutive entries, the first at `lastIndex() + 1`. */
  append(entries: readonly Entry[]): void;
  /** Drops the entry at `fromIndex` and all after it. */
  truncate(fromIndex: number): void;
  /** Drops the entry at `throughIndex` and all before it, but remembers its term. */
  purge(throughIndex: number): void;
  /**
   * Drops every entry. The log goes on after `position`, which becomes the committed index even if
   * it is lower. Index 0 and term 0 leave the log as new.
   */
  reset(position: LogPosition): void;
  /** Resolves when every change made before the call is durable. */
  flush(): Promise<void>;

  /**
   * Notes that the entries through `index` are committed, so that a restarted node can apply them
   * before it hears from a leader. The note is stored soon, with no need for a `flush`; losing it
   * is harmless.
   */
  noteCommitted(index: number): void;
  /** The highest index noted as committed or purged. Never above `lastIndex()`. */
  committedIndex(): number;
}

/** Keeps the term and the vote of each group. */
export interface HardStateStore {
  /** The last state saved, or term 0 with no vote. */
  load(group: GroupId): HardState;
  /** Resolves when this state, or one saved after it, is durable. */
  save(group: GroupId, state: HardState): Promise<void>;
}

/** A storage engine of your own, for a node's option `storage`. */
export interface CustomStorage {
  /** Lower-case letters, digits and dashes. A directory that another engine wrote is refused. */
  readonly name: string;
  /** `directory` exists, and is the engine's alone. The node closes the engine. */
  open(place: { readonly directory: string; readonly clusterId: string }): Promise<StorageEngine>;
}

/** What a built-in engine is opened with. */
export interface StorageSetup {
  readonly files: FileSystem;
  /** The lock that guards `files`, if one does. */
  readonly lock?: DirectoryLock | undefined;
  readonly descriptorWait?: DescriptorWait | undefined;
  readonly platform: Platform;
  readonly directory: string;
  readonly clusterId: string;
  readonly segmentBytes?: number | undefined;
  readonly cacheBytes?: number | undefined;
  /** Told how long each flush took. */
  readonly flushed?: ((durationMs: number) => void) | undefined;
}

export const DEFAULT_CACHE_BYTES: number = withinMemory(16 * 1024 * 1024, 32);
