import { join } from 'node:path';
import { invariant, KeelsonError } from '../../base/errors.ts';
import { checkVersion } from '../../base/format-version.ts';
import { Queue } from '../../base/queue.ts';
import type { Timer } from '../../platform/clock.ts';
import type { GroupId } from '../../protocol/ids.ts';
import type { StorageStatistics } from '../../protocol/node-status.ts';
import { type HardState, LOG_START, NO_HARD_STATE, totalEntryBytes } from '../../raft/entry.ts';
import { whileHeld } from '../directory/guarded-files.ts';
import { flushTimer } from '../flush-timer.ts';
import { GroupCommit } from '../group-commit.ts';
import { checkGroup } from '../log-rules.ts';
import {
  DEFAULT_CACHE_BYTES,
  type HardStateStore,
  type LogStore,
  type StorageEngine,
  type StorageSetup,
} from '../storage-engine.ts';
import { checkCluster, Document } from '../whole-file.ts';
import { type Database, databaseError, type Write } from './database.ts';
import { DatabaseLog, type Shape, type SharedDatabase } from './database-log.ts';
import { groupIn, jsonIn, jsonRow, keyOf, TABLES } from './rows.ts';

const VERSION = 1;
/** Gives the version outside the database too, since merely opening one changes its files. */
const FORMAT_FILE = 'format';
/** A committed index, or the next part of a purge, waits this long for a flush to carry it. */
const NOTE_DELAY_MS = 100;

interface Format {
  readonly version: number;
  readonly clusterId: string;
}

/** A storage engine on an ordered database. Each flush is one atomic write for all groups. */
export class DatabaseStorage implements StorageEngine {
  readonly #database: Database;
  readonly #setup: StorageSetup;
  readonly #logs = new Map<GroupId, DatabaseLog>();
  readonly #states = new Map<GroupId, HardState>();
  readonly #changedLogs = new Set<DatabaseLog>();
  readonly #changedStates = new Set<GroupId>();
  readonly #commit = new GroupCommit(() => this.#explained(this.#write()));
  readonly #cached = new Queue<{ log: DatabaseLog; throughIndex: number; bytes: number }>();
  readonly #scans = new Set<Promise<void>>();
  #cacheBytes = 0;
  #flushes = 0;
  #noteTimer: Timer | undefined;
  #closing: Promise<void> | undefined;

  readonly hardState: HardStateStore = {
    load: (group) => this.#states.get(group) ?? NO_HARD_STATE,
    save: async (group, state) => {
      checkGroup(group);
      this.#checkWritable();
      this.#states.set(group, state);
      this.#changedStates.add(group);
      await this.#commit.request();
    },
  };

  readonly #shared: SharedDatabase = {
    reads: { hits: 0, misses: 0 },
    scan: (start, end, visit) => {
      this.#checkOpen();
      const scan = this.#explained(this.#database.scan(start, end, visit));
      this.#scans.add(scan);
      return scan.finally(() => this.#scans.delete(scan));
    },
    changing: (log) => {
      this.#checkWritable();
      invariant(this.#logs.get(log.group) === log, 'a removed group is not written to');
      this.#changedLogs.add(log);
    },
    writeSoon: (log) => {
      if (this.#closing) return;
      this.#changedLogs.add(log);
      // The next change or flush reports a failure.
      const write = (): void => void this.#commit.request();
      this.#noteTimer ??= this.#setup.platform.clock.after(NOTE_DELAY_MS, write);
    },
    flush: () => (this.#changedLogs.size > 0 ? this.#commit.request() : this.#commit.settled()),
  };

  static async open(
    openDatabase: (setup: StorageSetup) => Promise<Database>,
    setup: StorageSetup,
  ): Promise<DatabaseStorage> {
    const { files, directory, clusterId } = setup;
    const format = new Document<Pick<Format, 'clusterId'>>(
      files,
      join(directory, FORMAT_FILE),
      'database',
      VERSION,
    );
    const isNew = !(await files.list(directory).catch((): string[] => [])).includes(FORMAT_FILE);
    if (!isNew) checkCluster(directory, (await format.read()).clusterId, clusterId);
    let database: Database | undefined;
    try {
      database = await openDatabase(setup);
      const storage = new DatabaseStorage(database, setup);
      await storage.#load();
      if (isNew) await format.write({ clusterId });
      await files.flushDirectory(directory);
      return storage;
    } catch (error) {
      await database?.close();
      throw databaseError(directory, error);
    }
  }

  private constructor(database: Database, setup: StorageSetup) {
    this.#database = database;
    this.#setup = setup;
  }

  get groups(): GroupId[] {
    return [...this.#logs.keys()];
  }

  log(group: GroupId): LogStore {
    checkGroup(group);
    const log = this.#logs.get(group) ?? new DatabaseLog(group, this.#shared);
    this.#logs.set(group, log);
    return log;
  }

  async removeGroup(group: GroupId): Promise<void> {
    this.log(group).reset(LOG_START);
    this.#logs.delete(group);
    this.#states.delete(group);
    this.#changedStates.add(group);
    await this.#commit.request();
  }

  statistics(): StorageStatistics {
    return {
      segments: 0,
      bytes: [...this.#logs.values()].reduce((sum, log) => sum + log.bytes, 0),
      flushes: this.#flushes,
      cacheBytes: this.#cacheBytes,
      cacheHits: this.#shared.reads.hits,
      cacheMisses: this.#shared.reads.misses,
    };
  }

  close(): Promise<void> {
    this.#noteTimer?.cancel();
    // A failure has been reported to whoever waited for that flush.
    this.#closing ??= Promise.allSettled([this.#shared.flush(), ...this.#scans]).then(() =>
      this.#explained(this.#database.close()),
    );
    return this.#closing;
  }

  async #load(): Promise<void> {
    const { directory, clusterId } = this.#setup;
    await this.#database.scan(keyOf('format'), keyOf('entry'), (key, value) => {
      const group = groupIn(key);
      if (key[0] === TABLES.format) {
        const format = jsonIn<Format>(key, value);
        checkVersion(directory, format.version, VERSION);
        checkCluster(directory, format.clusterId, clusterId);
      } else if (key[0] === TABLES.hardState) {
        const { term, votedFor } = jsonIn<HardState>(key, value);
        this.#states.set(group, { term, votedFor });
      } else {
        this.#logs.set(group, new DatabaseLog(group, this.#shared, jsonIn<Shape>(key, value)));
      }
      return true;
    });
    // Written at every start: its flush also covers a write that a killed process left unflushed.
    const format: Format = { version: VERSION, clusterId };
    await this.#store([jsonRow(keyOf('format'), format)]);
  }

  /** The database opens its own files, so the lock is checked here. */
  async #store(writes: readonly Write[]): Promise<void> {
    const { lock } = this.#setup;
    const write = (): Promise<void> => this.#database.write(writes);
    await (lock ? whileHeld(lock, write) : write());
    await lock?.checkLease();
  }

  async #write(): Promise<void> {
    this.#noteTimer?.cancel();
    this.#noteTimer = undefined;
    const writes: Write[] = [...this.#changedStates].map((group) => {
      const [key, state] = [keyOf('hardState', group), this.#states.get(group)];
      return state ? jsonRow(key, state) : [key];
    });
    const taken = [...this.#changedLogs].map((log) => ({ log, added: log.takeChanges(writes) }));
    this.#changedStates.clear();
    this.#changedLogs.clear();
    await flushTimer(this.#setup)(() => this.#store(writes));
    this.#flushes++;
    for (const { log, added } of taken) {
      log.changesStored();
      if (log.hasPurgedRows) this.#shared.writeSoon(log);
      const newest = added.at(-1);
      if (newest) this.#admit(log, newest.index, totalEntryBytes(added));
    }
  }

  #admit(log: DatabaseLog, throughIndex: number, bytes: number): void {
    this.#cached.push({ log, throughIndex, bytes });
    this.#cacheBytes += bytes;
    for (let oldest = this.#cached.first; oldest; oldest = this.#cached.first) {
      if (this.#cacheBytes <= (this.#setup.cacheBytes ?? DEFAULT_CACHE_BYTES)) break;
      this.#cached.shift();
      oldest.log.evict(oldest.throughIndex);
      this.#cacheBytes -= oldest.bytes;
    }
  }

  #checkOpen(): void {
    if (this.#closing) throw new KeelsonError('CLOSED', 'The log is closed');
  }

  #checkWritable(): void {
    this.#checkOpen();
    if (this.#commit.failure) throw this.#commit.failure;
  }

  #explained(work: Promise<void>): Promise<void> {
    return work.catch((error) => {
      throw databaseError(this.#setup.directory, error);
    });
  }
}
