import type { GroupId } from '../protocol/ids.ts';
import type { StorageStatistics } from '../protocol/node-status.ts';
import {
  type Entry,
  type HardState,
  LOG_START,
  type LogPosition,
  NO_HARD_STATE,
  totalEntryBytes,
} from '../raft/entry.ts';
import { checkAppend, checkGroup, checkTruncate, RangeResult, termForPurge } from './log-rules.ts';
import type { HardStateStore, LogStore, StorageEngine } from './storage-engine.ts';

/** Keeps everything in memory, and loses it when the process ends. */
export class MemoryStorage implements StorageEngine {
  readonly #logs = new Map<GroupId, MemoryLog>();
  readonly #states = new Map<GroupId, HardState>();

  /** The term and the vote of each group. */
  readonly hardState: HardStateStore = {
    load: (group) => this.#states.get(group) ?? NO_HARD_STATE,
    save: async (group, state) => void this.#states.set(group, state),
  };

  /** The log of one group, which is empty if it is new. */
  log(group: GroupId): LogStore {
    checkGroup(group);
    const log = this.#logs.get(group) ?? new MemoryLog();
    this.#logs.set(group, log);
    return log;
  }

  /** Drops a group's log and hard state. */
  async removeGroup(group: GroupId): Promise<void> {
    this.#logs.delete(group);
    this.#states.delete(group);
  }

  /** Only `bytes` is counted. */
  statistics(): StorageStatistics {
    const bytes = [...this.#logs.values()].reduce((sum, log) => sum + log.bytes, 0);
    return { segments: 0, bytes, flushes: 0, cacheBytes: 0, cacheHits: 0, cacheMisses: 0 };
  }

  /** Does nothing, so a later node in this process can be given the same data. */
  async close(): Promise<void> {}
}

class MemoryLog implements LogStore {
  bytes = 0;
  #base: LogPosition = LOG_START;
  #entries: Entry[] = [];
  #committedIndex = 0;

  firstIndex(): number {
    return this.#base.index + 1;
  }

  lastIndex(): number {
    return this.#base.index + this.#entries.length;
  }

  term(index: number): number | undefined {
    return (index === this.#base.index ? this.#base : this.#entries[this.#slot(index)])?.term;
  }

  async entry(index: number): Promise<Entry | undefined> {
    return this.#entries[this.#slot(index)];
  }

  async range(from: number, to: number, maxBytes: number): Promise<Entry[]> {
    if (from < this.firstIndex()) return [];
    const result = new RangeResult(maxBytes);
    result.take(this.#entries, this.#slot(from), Math.min(this.#slot(to), this.#entries.length));
    return result.entries;
  }

  append(entries: readonly Entry[]): void {
    checkAppend(this, entries);
    for (const entry of entries) this.#entries.push(entry);
    this.bytes += totalEntryBytes(entries);
  }

  truncate(fromIndex: number): void {
    checkTruncate(this, fromIndex);
    this.bytes -= totalEntryBytes(this.#entries.splice(this.#slot(fromIndex)));
  }

  purge(throughIndex: number): void {
    if (throughIndex <= this.#base.index) return;
    const term = termForPurge(this, throughIndex);
    this.bytes -= totalEntryBytes(this.#entries.splice(0, this.#slot(throughIndex) + 1));
    this.#base = { index: throughIndex, term };
    this.noteCommitted(throughIndex);
  }

  reset({ index, term }: LogPosition): void {
    this.#base = { index, term };
    this.#entries = [];
    this.#committedIndex = index;
    this.bytes = 0;
  }

  async flush(): Promise<void> {}

  noteCommitted(index: number): void {
    this.#committedIndex = Math.max(this.#committedIndex, Math.min(index, this.lastIndex()));
  }

  committedIndex(): number {
    return this.#committedIndex;
  }

  #slot(index: number): number {
    return index - this.firstIndex();
  }
}
