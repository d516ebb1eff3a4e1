import { invariant } from '../../base/errors.ts';
import type { GroupId } from '../../protocol/ids.ts';
import type { Entry, LogPosition } from '../../raft/entry.ts';
import { checkAppend, checkTruncate, termForPurge } from '../log-rules.ts';
import type { LogStore } from '../storage-engine.ts';
import type { LogIndex, Span } from './log-index.ts';
import { type Change, MAX_RECORD_BYTES, storedBytes } from './records.ts';
import type { SpanReader } from './span-reader.ts';

/** What the logs of all groups share. */
export interface SharedLog {
  readonly reader: SpanReader;
  record(change: Change): void;
  recordEntries(change: Change, entries: readonly Entry[]): Span;
  commitAdvanced(group: GroupId): void;
  flush(): Promise<void>;
}

/** One group's view of the write-ahead log. */
export class GroupLog implements LogStore {
  readonly #group: GroupId;
  readonly #index: LogIndex;
  readonly #shared: SharedLog;
  #isRemoved = false;

  constructor(group: GroupId, index: LogIndex, shared: SharedLog) {
    this.#group = group;
    this.#index = index;
    this.#shared = shared;
  }

  firstIndex(): number {
    return this.#index.base.index + 1;
  }

  lastIndex(): number {
    return this.#index.lastIndex;
  }

  term(index: number): number | undefined {
    return this.#index.term(index);
  }

  async entry(index: number): Promise<Entry | undefined> {
    return (await this.range(index, index + 1, 0))[0];
  }

  range(from: number, to: number, maxBytes: number): Promise<Entry[]> {
    this.#index.readers.noteRead(from, this.#index.committedIndex);
    return this.#shared.reader.range(this.#index, from, to, maxBytes);
  }

  append(entries: readonly Entry[]): void {
    this.#checkPresent();
    checkAppend(this, entries);
    for (let start = 0; start < entries.length; ) {
      const { index, term } = entries[start] as Entry;
      const held = entries.slice(start, endOfRecord(entries, start));
      const change: Change = { type: 'entries', group: this.#group, index, term };
      this.#index.append(this.#shared.recordEntries(change, held));
      start += held.length;
    }
  }

  truncate(fromIndex: number): void {
    checkTruncate(this, fromIndex);
    if (fromIndex > this.lastIndex()) return;
    this.#shared.record({ type: 'truncate', group: this.#group, index: fromIndex, term: 0 });
    this.#index.truncate(fromIndex);
  }

  purge(throughIndex: number): void {
    if (throughIndex < this.firstIndex()) return;
    const position = { index: throughIndex, term: termForPurge(this, throughIndex) };
    this.#shared.record({ type: 'purge', group: this.#group, ...position });
    this.#index.purge(position);
  }

  reset({ index, term }: LogPosition): void {
    this.#checkPresent();
    this.#shared.record({ type: 'reset', group: this.#group, index, term });
    this.#index.reset({ index, term });
  }

  flush(): Promise<void> {
    return this.#shared.flush();
  }

  noteCommitted(index: number): void {
    const before = this.#index.committedIndex;
    this.#index.commit(index);
    if (this.#index.committedIndex > before) this.#shared.commitAdvanced(this.#group);
  }

  committedIndex(): number {
    return this.#index.committedIndex;
  }

  markRemoved(): void {
    this.#isRemoved = true;
  }

  #checkPresent(): void {
    invariant(!this.#isRemoved, 'a removed group is not written to');
  }
}

/** A record holds entries of one term. */
function endOfRecord(entries: readonly Entry[], start: number): number {
  const first = entries[start] as Entry;
  let bytes = storedBytes(first);
  for (let end = start + 1; ; end++) {
    const entry = entries[end];
    if (entry?.term !== first.term) return end;
    bytes += storedBytes(entry);
    if (bytes > MAX_RECORD_BYTES) return end;
  }
}
