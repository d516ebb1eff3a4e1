// What every log demands of its caller, and how a range is cut to size.
import { invariant, KeelsonError } from '../base/errors.ts';
import type { GroupId } from '../protocol/ids.ts';
import { type Entry, entryBytes } from '../raft/entry.ts';
import type { LogStore } from './storage-engine.ts';

const MAX_GROUP_ID = 2 ** 32 - 1;

export function checkGroup(group: GroupId): void {
  if (Number.isInteger(group) && group >= 0 && group <= MAX_GROUP_ID) return;
  const rule = `A group id is a whole number from 0 to ${MAX_GROUP_ID}`;
  throw new KeelsonError('INVALID_REQUEST', `${rule}, and ${group} is not`);
}

export function checkAppend(log: LogStore, entries: readonly Entry[]): void {
  const firstIndex = log.lastIndex() + 1;
  const isInOrder = entries.every(({ index }, offset) => index === firstIndex + offset);
  invariant(isInOrder, 'entries are appended in order, with no gap');
}

export function checkTruncate(log: LogStore, fromIndex: number): void {
  invariant(fromIndex > log.committedIndex(), 'a committed entry is never truncated');
}

/** The term that a purge through `index` must remember. */
export function termForPurge(log: LogStore, index: number): number {
  const term = log.term(index);
  invariant(term !== undefined, 'a log is purged within its entries');
  return term;
}

/** Collects the result of `LogStore.range`. */
export class RangeResult {
  readonly entries: Entry[] = [];
  #bytesLeft: number;

  constructor(maxBytes: number) {
    this.#bytesLeft = maxBytes;
  }

  /** Takes `source[start]` up to `source[end]`. False once an entry did not fit. */
  take(source: readonly Entry[], start: number, end: number): boolean {
    for (let at = start; at < end; at++) {
      const entry = source[at] as Entry;
      this.#bytesLeft -= entryBytes(entry);
      if (this.#bytesLeft < 0 && this.entries.length > 0) return false;
      this.entries.push(entry);
    }
    return true;
  }
}
