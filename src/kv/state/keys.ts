// What commands, leases, locks and access rules see of the keys. packed/ holds them in memory, and disk/ in a database.
import type { ByteString } from '../../base/byte-string.ts';
import type { Checkpoint, Undo } from '../../protocol/generated/store.ts';
import type { KeyRange, KeyValue } from '../../protocol/requests.ts';
import type { KeyInPlace } from '../../protocol/service.ts';
import type { History } from './history.ts';
import type { Space, SpaceKey } from './spaces.ts';

/**
 * A key where it lies in the store. Each field is read when it is asked for. It is good only until
 * the next call to the store, so `copy` what is to be kept.
 */
export interface StoredKey extends KeyInPlace {
  valuePrefix(maxLength: number): ByteString;
  copy(): KeyValue;
}

/** The keys at one revision. */
export interface KeyView {
  readonly revision: number;
  /** The first namespace from this one on that may have keys. */
  spaceFrom(space: Space): Space | undefined;
  find(space: Space, key: ByteString): StoredKey | undefined;
  /**
   * Visits one slice of a range in order, until `visit` returns false. Gives what is left of the
   * range, unless it has reached the end or was stopped.
   */
  walk(
    space: Space,
    range: KeyRange,
    isReversed: boolean,
    visit: (key: StoredKey) => boolean,
  ): KeyRange | undefined;
  /** Undefined if only a walk can tell. */
  count(space: Space, range: KeyRange): number | undefined;
}

/** Stays readable, whatever is written or compacted, until it is released. */
export interface Frozen {
  readonly view: KeyView;
  /** The changes that were asked for, through the revision of the view. */
  readonly history: History;
  release(): void;
}

export interface FreezeOptions {
  /**
   * Its reader goes on at the node's own pace. Any other may linger, so keys on disk give it up once
   * it would make their file grow too far. Its reads then fail with `COMPACTED`.
   */
  readonly isFirm: boolean;
}

/** Fills an empty store from a snapshot: first all the keys, then the changes from the newest back. */
export interface KeyLoader {
  addKey(space: Space, entry: KeyValue): void;
  addUndo(undo: Undo): void;
  /** Call it until it returns true. Each call takes one slice. */
  finish(): boolean;
}

/** The keys of every namespace. Changes gather, and then become one revision or are undone. */
export interface Keys {
  /** An empty store is at revision 1, as etcd's is. */
  readonly revision: number;
  /** The oldest revision that can be read or watched from. */
  readonly compactRevision: number;
  readonly count: number;
  /** How many keys have a deadline. */
  readonly expiringCount: number;
  /** What the keys are charged, by `entryBytes`. */
  readonly bytes: number;
  /** What the history is charged, by `changeBytes`. */
  readonly historyBytes: number;
  /** The most keys or changes that one slice of work takes. */
  readonly sliceLength: number;
  /** With the changes that have gathered. If there are any, its revision is the next one. */
  readonly working: KeyView;
  /** Set while the changes come faster than they can be stored. Whoever makes them waits for it. */
  readonly backlog?: Promise<void> | undefined;
  /** From `compactRevision` on. */
  readonly history: History;

  /** Good until the next commit or compaction. */
  at(revision: number): KeyView;
  /** Holds the keys at a revision, and the history from `since` on. */
  freeze(revision: number, since?: number, options?: FreezeOptions): Frozen;
  /** In order, beginning at `start`. It may give fewer than `limit`, but not none, if there are more. */
  keysOnLease(lease: string, start: ByteString, limit: number): ByteString[];
  /** The keys whose deadline is not after `nowMs`, the earliest first. */
  due(nowMs: number, limit: number): SpaceKey[];

  /** These are about to be looked up. It changes nothing. */
  prefetch?(keys: readonly SpaceKey[]): void;
  /** Writes the next version of a key. */
  put(space: Space, key: ByteString, value: ByteString, lease: string, expiresAtMs?: number): void;
  /** False if there is no such key. */
  delete(space: Space, key: ByteString): boolean;
  /** Makes a revision of the changes that have gathered, if any have. */
  commit(): boolean;
  /** Undoes one slice of the changes that have gathered. True once none is left. */
  rollBack(): boolean;

  compact(revision: number): void;
  /** Compacts the oldest revisions until the rest fit. */
  trim(maxBytes: number): void;
  /** Goes on from a later revision. The history is compacted, so an earlier watcher gets an error and not a gap. */
  skipTo(revision: number): void;
  /** Whether `reclaim` has work to do. */
  readonly hasGarbage: boolean;
  /** Called when a frozen view has been released, which may leave garbage. */
  onReleased: (() => void) | undefined;
  /** Frees one slice of what is no longer needed. It changes nothing that can be read. */
  reclaim(): void;
  load(revision: number, compactRevision: number): KeyLoader;
  /** Only keys on disk have it. See `DiskKeys`. */
  checkpoint?(): Promise<Checkpoint>;
}
