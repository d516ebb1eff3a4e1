import type { NodeId } from '../protocol/ids.ts';
import type { Entry, HardState, LogPosition } from './entry.ts';
import type { Message } from './messages.ts';

/**
 * What the core asks of its driver. Begin them in order; none has to finish before the next begins,
 * because the core holds back whatever must wait for the disk.
 */
export type Effect =
  SaveHardState | WriteLog | ResetLog | LoadEntries | OfferSnapshot | Send | Commit | ReadReady;

/** Store the state durably, then call `hardStateSaved`. */
export interface SaveHardState {
  readonly type: 'saveHardState';
  /** Replaces the state that was stored before. */
  readonly state: HardState;
}

/** Append the entries, in place of any from the first one's index on. Flush, then `logFlushed`. */
export interface WriteLog {
  readonly type: 'writeLog';
  /** Consecutive, and in order. */
  readonly entries: readonly Entry[];
  /** To pass to `logFlushed`. */
  readonly tag: WriteTag;
}

/** Names one write to the log. Tags rise, first by term and then by index. */
export interface WriteTag {
  /** The node's term when it wrote, which may be later than the term of the entries. */
  readonly term: number;
  /** The index of the last entry of the write. */
  readonly lastIndex: number;
}

/** Read entries for a follower, then call `entriesLoaded`. */
export interface LoadEntries {
  readonly type: 'loadEntries';
  /** The leader's term. An answer that comes in a later one is ignored. */
  readonly term: number;
  /** The follower that needs them. */
  readonly peer: NodeId;
  /** Lets the core recognize an answer that it no longer needs. */
  readonly epoch: number;
  /** The index of the first entry. */
  readonly from: number;
  /** The index after the last entry. */
  readonly to: number;
  /** Stop at this size, but give the first entry even if it is larger. */
  readonly maxBytes: number;
}

/** Drop the whole log. It goes on after `position`, which a stored snapshot stands for. */
export interface ResetLog {
  readonly type: 'resetLog';
  readonly position: LogPosition;
}

/** The follower needs entries that are purged. This is repeated until it has a snapshot. */
export interface OfferSnapshot {
  readonly type: 'offerSnapshot';
  readonly peer: NodeId;
  /** The snapshot must reach at least this far. */
  readonly minIndex: number;
}

/** Pass the message to `receive` on another node. It may be lost, delayed or repeated. */
export interface Send {
  readonly type: 'send';
  readonly to: NodeId;
  readonly message: Message;
}

/** The entries through `index` may be applied. */
export interface Commit {
  readonly type: 'commit';
  readonly index: number;
}

/** The read may be served once the entries through `index` are applied. */
export interface ReadReady {
  readonly type: 'readReady';
  readonly readId: number;
  readonly index: number;
}
