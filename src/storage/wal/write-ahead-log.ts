import type { Timer } from '../../platform/clock.ts';
import { KeelsonError } from '../../platform/errors.ts';
import type { Platform } from '../../platform/platform.ts';
import { type Entry, type GroupId, LOG_START } from '../../raft/entry.ts';
import { GroupCommit } from '../group-commit.ts';
import {
  DEFAULT_CACHE_BYTES,
  type HardStateStore,
  type LogStore,
  type StorageEngine,
  type StorageSetup,
  type StorageStatistics,
} from '../storage-engine.ts';
import { EntryCache } from './entry-cache.ts';
import { GroupLog, type SharedLog } from './group-log.ts';
import { Journal } from './journal.ts';
import { LogIndex, type Span } from './log-index.ts';
import type { Change } from './records.ts';
import { recoverLog, type StoredLog } from './recovery.ts';
import { SpanReader } from './span-reader.ts';

export const DEFAULT_SEGMENT_BYTES = 16 * 1024 * 1024;

/** A log that has been quiet for this long stores what is left, and seals its last write. */
const IDLE_MS = 100;

/** The default storage engine. All groups share its files, so one flush serves them all. */
export class WriteAheadLog implements StorageEngine {
  readonly hardState: HardStateStore;
  readonly #platform: Platform;
  readonly #stored: StoredLog;
  readonly #journal: Journal;
  readonly #cache: EntryCache;
  readonly #shared: SharedLog;
  readonly #logs = new Map<GroupId, GroupLog>();
  readonly #commit = new GroupCommit(() => this.#write());
  /** The groups whose commit index has risen since it was last recorded. */
  readonly #unnoted = new Set<GroupId>();
  #unwritten: Span[] = [];
  #flushes = 0;
  #idleTimer: Timer | undefined;
  /** Whether a later write proves that the last change was flushed. */
  #isSealed = false;
  #closing: Promise<void> | undefined;

  static async open(setup: StorageSetup): Promise<WriteAheadLog> {
    const { files, directory, clusterId, platform } = setup;
    return new WriteAheadLog(setup, await recoverLog(files, directory, clusterId, platform.logger));
  }

  private constructor(setup: StorageSetup, { lastWrite: _, ...stored }: StoredLog) {
    const { files, directory, platform, segmentBytes = DEFAULT_SEGMENT_BYTES } = setup;
    const { state, segments } = stored;
    const checkpoint = (): Iterable<Change> => this.#checkpoint();
    const { random } = platform;
    this.hardState = state;
    this.#platform = platform;
    this.#stored = { ...stored, lastWrite: undefined };
    this.#journal = new Journal({
      files,
      directory,
      random,
      segmentBytes,
      state,
      segments,
      checkpoint,
    });
    this.#cache = new EntryCache(setup.cacheBytes ?? DEFAULT_CACHE_BYTES);
    this.#shared = {
      reader: new SpanReader(files, this.#cache),
      record: (change) => void this.#record(change, []),
      recordEntries: (change, entries) => this.#recordEntries(change, entries),
      commitAdvanced: (group) => {
        this.#unnoted.add(group);
        this.#watchForIdleness();
      },
      flush: () => (this.#journal.hasUnwritten ? this.#commit.request() : this.#commit.settled()),
    };
    this.#watchForIdleness();
  }

  log(group: GroupId): LogStore {
    const log = this.#logs.get(group) ?? new GroupLog(group, this.#indexOf(group), this.#shared);
    this.#logs.set(group, log);
    return log;
  }

  async removeGroup(group: GroupId): Promise<void> {
    this.#record({ type: 'remove', group, index: 0, term: 0 }, []);
    this.#stored.indexes.get(group)?.reset(LOG_START);
    this.#stored.indexes.delete(group);
    this.#logs.delete(group);
    this.#unnoted.delete(group);
    // The log goes first: a group that came back with its log and no vote could vote twice.
    await this.#shared.flush();
    await this.#stored.state.remove(group);
  }

  statistics(): StorageStatistics {
    const { segments } = this.#journal;
    return {
      segments: segments.length,
      bytes: segments.reduce((sum, segment) => sum + segment.bytes, 0),
      flushes: this.#flushes,
      cacheBytes: this.#cache.bytes,
      cacheHits: this.#cache.hits,
      cacheMisses: this.#cache.misses,
    };
  }

  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #close(): Promise<void> {
    this.#idleTimer?.cancel();
    // A failure has been reported to whoever waited for that flush.
    await Promise.allSettled([this.#seal(), this.#stored.state.settled()]);
    await this.#journal.close();
  }

  #indexOf(group: GroupId): LogIndex {
    const index = this.#stored.indexes.get(group) ?? new LogIndex();
    this.#stored.indexes.set(group, index);
    return index;
  }

  #record(change: Change, entries: readonly Entry[]): ReturnType<Journal['add']> {
    if (this.#closing) throw new KeelsonError('CLOSED', 'The log is closed');
    if (this.#commit.failure) throw this.#commit.failure;
    this.#isSealed = false;
    this.#watchForIdleness();
    return this.#journal.add(change, entries);
  }

  #recordEntries(change: Change, entries: readonly Entry[]): Span {
    const { index: firstIndex, term } = change;
    const { segment, offset, bytes } = this.#record(change, entries);
    const lastIndex = firstIndex + entries.length - 1;
    const span = { firstIndex, lastIndex, term, segment, offset, bytes, cached: entries };
    this.#unwritten.push(span);
    return span;
  }

  async #write(): Promise<void> {
    for (const group of this.#unnoted) {
      this.#journal.add({
        type: 'commit',
        group,
        index: this.#indexOf(group).committedIndex,
        term: 0,
      });
    }
    this.#unnoted.clear();
    const spans = this.#unwritten;
    this.#unwritten = [];
    await this.#journal.write();
    this.#flushes++;
    for (const span of spans) this.#cache.admit(span);
  }

  *#checkpoint(): Generator<Change> {
    for (const [group, { base, lastIndex, committedIndex }] of this.#stored.indexes) {
      if (lastIndex === 0) continue;
      yield { type: 'checkpoint', group, index: lastIndex, term: 0 };
      yield { type: 'purge', group, ...base };
      yield { type: 'commit', group, index: committedIndex, term: 0 };
    }
  }

  #watchForIdleness(): void {
    if (this.#idleTimer || this.#closing) return;
    const flushesBefore = this.#flushes;
    this.#idleTimer = this.#platform.clock.after(IDLE_MS, () => {
      this.#idleTimer = undefined;
      if (this.#flushes > flushesBefore) this.#watchForIdleness();
      // The next change or flush reports a failure.
      else this.#seal().catch(() => {});
    });
  }

  /** Damage to the very last write looks like a torn tail, so an empty one is put after it. */
  async #seal(): Promise<void> {
    await this.#shared.flush();
    if (this.#journal.segments.length === 0 || (this.#isSealed && this.#unnoted.size === 0)) return;
    this.#isSealed = !this.#journal.hasUnwritten;
    this.#journal.add({ type: 'seal', group: 0, index: 0, term: 0 });
    await this.#commit.request();
  }
}
