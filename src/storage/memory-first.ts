import { type KeelsonError, toKeelsonError } from '../base/errors.ts';
import type { Clock, Timer } from '../platform/clock.ts';
import type { GroupId } from '../protocol/ids.ts';
import type { StorageStatistics } from '../protocol/node-status.ts';
import { type Entry, type LogPosition, totalEntryBytes } from '../raft/entry.ts';
import { LogWrapper } from './log-wrapper.ts';
import type { HardStateStore, LogStore, StorageEngine } from './storage-engine.ts';

const DEFAULT_INTERVAL_MS = 100;
const DEFAULT_MAX_UNFLUSHED_BYTES = 16 * 1024 * 1024;

/** When to flush what has been acknowledged. With neither a count nor an interval: at once. */
export interface MemoryFirstOptions {
  /** Flush when this many entries wait. */
  readonly flushEntries?: number | undefined;
  /** Flush when an entry has waited this long. 100 if only `flushEntries` is given. */
  readonly flushIntervalMs?: number | undefined;
  /** Past this much, writes wait for the disk. It bounds what a crash can lose. 16 MiB by default. */
  readonly maxUnflushedBytes?: number | undefined;
}

/**
 * Reports appends as flushed before they are, so a crash can lose acknowledged writes. Only a tail
 * of ordinary entries is at risk: every other change waits for the disk, as do term and vote.
 */
export class MemoryFirstStorage implements StorageEngine {
  readonly hardState: HardStateStore;
  readonly #engine: StorageEngine;
  readonly #flusher: Flusher;
  readonly #logs = new Map<GroupId, LogStore>();

  constructor(engine: StorageEngine, options: MemoryFirstOptions, clock: Clock) {
    this.hardState = engine.hardState;
    this.#engine = engine;
    this.#flusher = new Flusher(options, clock);
  }

  log(group: GroupId): LogStore {
    const log = this.#logs.get(group) ?? new MemoryFirstLog(this.#engine.log(group), this.#flusher);
    this.#logs.set(group, log);
    return log;
  }

  removeGroup(group: GroupId): Promise<void> {
    this.#logs.delete(group);
    this.#flusher.begin();
    return this.#engine.removeGroup(group);
  }

  statistics(): StorageStatistics {
    return this.#engine.statistics();
  }

  close(): Promise<void> {
    this.#flusher.begin();
    return this.#engine.close();
  }
}

/** Decides when the logs of all groups are really flushed. */
class Flusher {
  readonly #clock: Clock;
  readonly #flushEntries: number;
  readonly #intervalMs: number;
  readonly #maxBytes: number;
  /** The logs with changes for which no flush has begun. */
  readonly #waitingLogs = new Set<LogStore>();
  #waiting = { entries: 0, bytes: 0 };
  /** Counts those that are being flushed too. */
  #unflushedBytes = 0;
  #latest: Promise<void> = Promise.resolve();
  #timer: Timer | undefined;
  #failure: KeelsonError | undefined;

  constructor(options: MemoryFirstOptions, clock: Clock) {
    const { flushEntries, flushIntervalMs, maxUnflushedBytes } = options;
    this.#clock = clock;
    this.#flushEntries = flushEntries ?? (flushIntervalMs === undefined ? 0 : Infinity);
    this.#intervalMs = flushIntervalMs ?? DEFAULT_INTERVAL_MS;
    this.#maxBytes = maxUnflushedBytes ?? DEFAULT_MAX_UNFLUSHED_BYTES;
  }

  changed(log: LogStore, entries: readonly Entry[]): void {
    const bytes = totalEntryBytes(entries);
    this.#waitingLogs.add(log);
    this.#waiting.entries += entries.length;
    this.#waiting.bytes += bytes;
    this.#unflushedBytes += bytes;
  }

  async acknowledge(mustBeDurable: boolean): Promise<void> {
    const mustWait = mustBeDurable || this.#unflushedBytes > this.#maxBytes;
    if (mustWait || this.#waiting.entries >= this.#flushEntries) this.begin();
    else if (this.#waitingLogs.size > 0) {
      this.#timer ??= this.#clock.after(this.#intervalMs, () => this.begin());
    }
    if (mustWait) await this.#latest;
    if (this.#failure) throw this.#failure;
  }

  /** Starts to flush all that waits. A failure is reported by each later `acknowledge`. */
  begin(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
    if (this.#waitingLogs.size === 0) return;
    const { bytes } = this.#waiting;
    const flushes = [...this.#waitingLogs].map((log) => log.flush());
    this.#waitingLogs.clear();
    this.#waiting = { entries: 0, bytes: 0 };
    this.#latest = Promise.all([this.#latest, ...flushes]).then(
      () => {
        this.#unflushedBytes -= bytes;
      },
      (error) => {
        this.#failure ??= toKeelsonError(error);
      },
    );
  }
}

class MemoryFirstLog extends LogWrapper implements LogStore {
  readonly #flusher: Flusher;
  #mustBeDurable = false;
  #acknowledged: Promise<unknown> = Promise.resolve();

  constructor(log: LogStore, flusher: Flusher) {
    super(log);
    this.#flusher = flusher;
  }

  append(entries: readonly Entry[]): void {
    this.log.append(entries);
    this.#flusher.changed(this.log, entries);
    // A node that forgot a membership could count a quorum among the wrong voters.
    this.#mustBeDurable ||= entries.some(({ kind }) => kind === 'membership');
  }

  truncate(fromIndex: number): void {
    this.log.truncate(fromIndex);
    this.#reshaped();
  }

  purge(throughIndex: number): void {
    this.log.purge(throughIndex);
    this.#reshaped();
  }

  reset(position: LogPosition): void {
    this.log.reset(position);
    this.#reshaped();
  }

  flush(): Promise<void> {
    // A later flush speaks for the earlier changes too, so it must not overtake one that waits.
    const both = Promise.all([this.#acknowledged, this.#flusher.acknowledge(this.#mustBeDurable)]);
    const acknowledged = both.then(() => {});
    this.#acknowledged = acknowledged;
    this.#mustBeDurable = false;
    return acknowledged;
  }

  noteCommitted(index: number): void {
    this.log.noteCommitted(index);
  }

  #reshaped(): void {
    this.#flusher.changed(this.log, []);
    this.#mustBeDurable = true;
  }
}
