import type { NodeId } from '../protocol/ids.ts';
/** Names one entry: two logs that hold the same position agree on everything up to it. */
export interface LogPosition {
  /** Its place in the log, counting from 1. */
  readonly index: number;
  /** The term of the leader that made it. */
  readonly term: number;
}

/** The position before the first entry. */
export const LOG_START: LogPosition = { index: 0, term: 0 };

/** An entry holds a `command` for the state machine, a new `membership`, or a new leader's `noop`. */
export type EntryKind = 'noop' | 'command' | 'membership';

/** One entry of a Raft log. */
export interface Entry extends LogPosition {
  /** Says what `data` holds. */
  readonly kind: EntryKind;
  /** The leader's wall clock when it made the entry, in whole milliseconds; 0 if not a command. */
  readonly timeMs: number;
  /** Never changed once it is in an entry, so it can be shared without a copy. */
  readonly data: Uint8Array;
}

/** What a node must remember before it speaks: its term, and whom it voted for in that term. */
export interface HardState {
  /** The latest term that it has seen. */
  readonly term: number;
  /** Undefined if it has not voted in that term. */
  readonly votedFor: NodeId | undefined;
}

export const NO_HARD_STATE: HardState = { term: 0, votedFor: undefined };

/** Counted for each entry beside its data, so that a limit in bytes also bounds tiny entries. */
export const ENTRY_OVERHEAD_BYTES = 64;

/** An entry's weight against every limit in bytes. */
export function entryBytes(entry: Entry): number {
  return entry.data.length + ENTRY_OVERHEAD_BYTES;
}

export function totalEntryBytes(entries: readonly Entry[]): number {
  return entries.reduce((sum, entry) => sum + entryBytes(entry), 0);
}
