import { KeelsonError } from '../../base/errors.ts';
import type { Timer } from '../../platform/clock.ts';
import type { Platform } from '../../platform/platform.ts';
import type { GroupId } from '../../protocol/ids.ts';
import type { StorageStatistics } from '../../protocol/node-status.ts';
import { type Entry, LOG_START } from '../../raft/entry.ts';
import { type FlushTimer, flushTimer } from '../flush-timer.ts';
import { GroupCommit } from '../group-commit.ts';
import { checkGroup } from '../log-rules.ts';
import {
  DEFAULT_CACHE_BYTES,
  type HardStateStore,
  type LogStore,
  type StorageEngine,
  type StorageSetup,
} from '../storage-engine.ts';
import { EntryCache } from './entry-cache.ts';
import { GroupLog, type SharedLog } from './group-log.ts';
import { Journal } from './journal.ts';
import { LogIndex, type Span } from './log-index.ts';
import type { Readers } from './readers.ts';
import type { Change } from './records.ts';
import { recoverLog, type StoredLog } from './recovery.ts';
import { Rewriter } from './rewriter.ts';
import { MAX_CLUSTER_ID_BYTES } from './segment.ts';
import { SpanReader } from './span-reader.ts';

const DEFAULT_SEGMENT_BYTES = 16 * 1024 * 1024;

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
  readonly #rewriter: Rewriter;
  readonly #logs = new Map<GroupId, GroupLog>();
  readonly #timed: FlushTimer;
  readonly #commit = new GroupCommit(() => this.#write());
  /** The groups whose commit index has risen since it was last recorded. */
  readonly #unnoted = new Set<GroupId>();
  #unwritten: [Readers, Span][] = [];
  #unwrittenCopies: Span[] = [];
  /** Whether entries have been dropped since the last write began. */
  #hasDropped = true;
  #groupRemovals: Promise<void> = Promise.resolve();
  #flushes = 0;
  #idleTimer: Timer | undefined;
  /** Whether a later write proves that the last change was flushed. */
  #isSealed = false;
  #closing: Promise<void> | undefined;

  static async open(setup: StorageSetup): Promise<WriteAheadLog> {
    const { clusterId } = setup;
    if (Buffer.byteLength(clusterId) > MAX_CLUSTER_ID_BYTES || clusterId.includes('\0')) {
      const rule = `at most ${MAX_CLUSTER_ID_BYTES} bytes long, with no zero byte`;
      throw new KeelsonError('INVALID_CONFIG', `A cluster id is ${rule}`);
    }
    return new WriteAheadLog(setup, await recoverLog(setup));
  }

  private constructor(setup: StorageSetup, { lastWrite: _, ...stored }: StoredLog) {
    const { files, directory, platform, segmentBytes = DEFAULT_SEGMENT_BYTES } = setup;
    const { state, segments, indexes } = stored;
    const { random } = platform;
    this.#timed = flushTimer(setup);
    this.hardState = {
      load: (group) => state.load(group),
      save: async (group, hardState) => {
        checkGroup(group);
        this.#checkWritable();
        await state.save(group, hardState);
      },
    };
    this.#platform = platform;
    this.#stored = { ...stored, lastWrite: undefined };
    this.#cache = new EntryCache(setup.cacheBytes ?? DEFAULT_CACHE_BYTES);
    const reader = new SpanReader(files, this.#cache);
    const readsSettled = (): Promise<unknown> => reader.settled();
    const shape = { segmentBytes, segments, indexes };
    this.#journal = new Journal({ files, directory, random, state, readsSettled, ...shape });
    this.#rewriter = new Rewriter({
      journal: this.#journal,
      indexes,
      reader,
      logger: platform.logger,
      recordEntries: (change, entries) => this.#recordEntries(change, entries),
      write: () => this.#commit.request(),
    });
    this.#shared = {
      reader,
      record: (change) => this.#recordDrop(change),
      recordEntries: (change, entries) => this.#recordEntries(change, entries),
      commitAdvanced: (group) => {
        this.#unnoted.add(group);
        this.#watchForIdleness();
      },
      flush: () => this.#flush(),
    };
    this.#watchForIdleness();
  }

  log(group: GroupId): LogStore {
    checkGroup(group);
    const log = this.#logs.get(group) ?? new GroupLog(group, this.#indexOf(group), this.#shared);
    this.#logs.set(group, log);
    return log;
  }

  async removeGroup(group: GroupId): Promise<void> {
    checkGroup(group);
    this.#recordDrop({ type: 'remove', group, index: 0, term: 0 });
    this.#logs.get(group)?.markRemoved();
    this.#stored.indexes.get(group)?.reset(LOG_START);
    this.#stored.indexes.delete(group);
    this.#logs.delete(group);
    this.#unnoted.delete(group);
    // The log goes first: a group that came back with its log and no vote could vote twice.
    const removal = this.#flush().then(() => this.#stored.state.remove(group));
    this.#groupRemovals = Promise.allSettled([this.#groupRemovals, removal]).then(() => {});
    await removal;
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
    await Promise.all([this.#rewriter.stop(), this.#groupRemovals]);
    const { state } = this.#stored;
    // A failure has been reported to whoever waited for that flush.
    await Promise.allSettled([this.#seal().then(() => state.write()), state.settled()]);
    await this.#journal.close();
  }

  get #failure(): KeelsonError | undefined {
    const { failure } = this.#stored.state;
    return this.#commit.failure ?? failure ?? this.#journal.failure ?? this.#rewriter.failure;
  }

  #checkWritable(): void {
    if (this.#closing) throw new KeelsonError('CLOSED', 'The log is closed');
    if (this.#failure) throw this.#failure;
  }

  #flush(): Promise<void> {
    if (this.#failure) return Promise.reject(this.#failure);
    return this.#journal.hasUnwritten ? this.#commit.request() : this.#commit.settled();
  }

  #indexOf(group: GroupId): LogIndex {
    const index = this.#stored.indexes.get(group) ?? new LogIndex();
    this.#stored.indexes.set(group, index);
    return index;
  }

  #record(change: Change, entries: readonly Entry[]): ReturnType<Journal['add']> {
    this.#checkWritable();
    this.#isSealed = false;
    this.#watchForIdleness();
    return this.#journal.add(change, entries);
  }

  #recordDrop(change: Change): void {
    this.#record(change, []);
    this.#hasDropped = true;
  }

  #recordEntries(change: Change, cached: readonly Entry[]): Span {
    const { type, index: firstIndex, term } = change;
    const { segment, offset, bytes } = this.#record(change, cached);
    const lastIndex = firstIndex + cached.length - 1;
    const span = { firstIndex, lastIndex, isCut: false, term, segment, offset, bytes, cached };
    if (type === 'rewrite') this.#unwrittenCopies.push(span);
    else this.#unwritten.push([this.#indexOf(change.group).readers, span]);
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
    const [spans, copies, hasDropped] = [this.#unwritten, this.#unwrittenCopies, this.#hasDropped];
    this.#unwritten = [];
    this.#unwrittenCopies = [];
    this.#hasDropped = false;
    await this.#timed(() => this.#journal.write());
    this.#flushes++;
    for (const [readers, span] of spans) this.#cache.admit(readers, span);
    // Old entries would push out of the cache those that are about to be read.
    for (const span of copies) span.cached = undefined;
    if (hasDropped) this.#rewriter.consider();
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
    await this.#flush();
    if (this.#journal.segments.length === 0 || (this.#isSealed && this.#unnoted.size === 0)) return;
    this.#isSealed = !this.#journal.hasUnwritten;
    this.#journal.add({ type: 'seal', group: 0, index: 0, term: 0 });
    await this.#commit.request();
  }
}
