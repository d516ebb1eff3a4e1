/**
 * The keys, their values and their history, in a database on disk. tables.ts has the layout.
 *
 * The database is written whenever enough has changed, even in the middle of a command. So it may be
 * ahead of the last checkpoint, and a start undoes the changes since. The Raft log then brings them again.
 */
import { type ByteString, NO_BYTES } from '../../base/byte-string.ts';
import type { KeyRow } from '../../protocol/generated/disk.ts';
import type { Checkpoint, Head, Undo } from '../../protocol/generated/store.ts';
import type { KeyValue } from '../../protocol/requests.ts';
import type { KeysFile } from '../../storage/keys/keys-file.ts';
import { firstWhere } from '../state/history.ts';
import type { FreezeOptions, Frozen, KeyLoader, Keys, KeyView } from '../state/keys.ts';
import type { Space, SpaceKey } from '../state/spaces.ts';
import { BufferedRows } from './buffered-rows.ts';
import { ChangeLog } from './change-log.ts';
import type { DiskGeometry } from './geometry.ts';
import { DiskHistory, withKey } from './history.ts';
import { Holds } from './holds.ts';
import { KeyRows, NO_ROW } from './key-rows.ts';
import { LongKeys } from './long-keys.ts';
import { type Tables, tablesIn, uint48Key } from './tables.ts';
import { DiskView, type Source } from './view.ts';

export class DiskKeys implements Keys {
  revision = 1;
  compactRevision = 0;
  count = 0;
  onReleased: (() => void) | undefined;
  readonly file: KeysFile;
  readonly sliceLength: number;
  readonly working: KeyView;
  readonly history: DiskHistory;
  readonly #geometry: DiskGeometry;
  readonly #buffer: BufferedRows;
  readonly #tables: Tables;
  readonly #rows: KeyRows;
  readonly #log: ChangeLog;
  readonly #holds: Holds;
  readonly #source: Source;
  /** What the log was charged before each end of the history. Timers ask, and a read of the database can fail. */
  readonly #charges = { start: 0, end: 0 };

  /** The file must be empty, unless `returnTo` or `verify` follows. */
  constructor(file: KeysFile, geometry: DiskGeometry, stamp: string) {
    this.#buffer = new BufferedRows(file, geometry, () => this.#log.save());
    const tables = tablesIn(new LongKeys(this.#buffer, geometry.segmentBytes), (problem) =>
      file.damaged(problem),
    );
    const [rows, log] = [new KeyRows(tables), new ChangeLog(tables, geometry, stamp)];
    this.file = file;
    this.sliceLength = geometry.sliceLength;
    this.#geometry = geometry;
    this.#tables = tables;
    this.#rows = rows;
    this.#log = log;
    this.#holds = new Holds();
    this.history = new DiskHistory(log, 0, 0);
    const workingRevision = (): number => this.revision + (this.#hasGathered ? 1 : 0);
    this.#source = { rows, log, geometry, workingRevision };
    this.working = new DiskView(this.#source);
  }

  get expiringCount(): number {
    return this.#rows.totals.expiringCount;
  }

  get bytes(): number {
    return this.#rows.totals.bytes;
  }

  get historyBytes(): number {
    return this.#charges.end - this.#charges.start;
  }

  get backlog(): Promise<void> | undefined {
    return this.#buffer.backlog;
  }

  get hasGarbage(): boolean {
    return this.#log.canDropBefore(
      this.#holds.firstNeeded(this.history.start, this.#charges.start),
    );
  }

  get isFrozen(): boolean {
    return this.#holds.hasPins;
  }

  /** Takes the keys back to a checkpoint of their file. `pause` is awaited between two slices of that. */
  async returnTo(
    { revision, compactRevision }: Pick<Head, 'revision' | 'compactRevision'>,
    checkpoint: Checkpoint,
    pause: () => Promise<void>,
  ): Promise<void> {
    const { start, end, count, expiringCount, bytes } = checkpoint;
    this.#openLog(checkpoint);
    this.#moveHistory('start', start);
    this.#moveHistory('end', end);
    while (!this.rollBack()) await (this.backlog ?? pause());
    Object.assign(this, { revision, compactRevision, count });
    this.#rows.totals = { count, expiringCount, bytes };
    this.#holds.checkpointBegun(start);
  }

  /** Checks that the file belongs to a checkpoint, and reads every row. It changes nothing. */
  async verify(checkpoint: Checkpoint, pause: () => Promise<void>): Promise<void> {
    this.#openLog(checkpoint);
    let count = 0;
    for (const table of Object.values(this.#tables))
      for (const _ of table.scan('', undefined))
        if (++count % this.sliceLength === 0) await pause();
  }

  /** Of the keys as they are at the call. It resolves once the file can be taken back to them. */
  async checkpoint(): Promise<Checkpoint> {
    const { start, end } = this.history;
    const transactions = this.#log.transactions + 1;
    const instant = { ...this.#rows.totals, start, end, transactions, database: this.file.name };
    this.#holds.checkpointBegun(start);
    await this.#buffer.flush();
    const { segmentBytes, blockLength } = this.#geometry;
    const { stamp } = this.#log;
    return { ...instant, segmentBytes, blockLength, stamp, fileBytes: this.file.flushedBytes };
  }

  checkpointStored(): void {
    this.#holds.checkpointStored();
    this.onReleased?.();
  }

  at(revision: number): KeyView {
    return new DiskView(this.#source, revision);
  }

  freeze(revision: number, since: number = revision + 1, options?: FreezeOptions): Frozen {
    const log = this.#log;
    log.checkReaches(revision);
    const end = revision === this.revision ? this.history.end : log.positionOf(revision + 1);
    const from = since >= this.compactRevision ? this.history.start : log.start;
    const start = since > revision ? end : log.positionOf(since, from, end);
    const room = options?.isFirm ? Infinity : Math.max(this.#geometry.lingerBytes, this.bytes);
    const unpin = this.#holds.pin({
      position: start,
      lapsesAtCharge: log.chargeBefore(end) + room,
    });
    return {
      view: this.at(revision),
      history: new DiskHistory(log, start, end),
      release: (): void => {
        unpin();
        this.onReleased?.();
      },
    };
  }

  keysOnLease(lease: string, start: ByteString, limit: number): ByteString[] {
    return this.#rows.keysOnLease(lease, start, limit, this.#geometry.sliceBytes);
  }

  due(nowMs: number, limit: number): SpaceKey[] {
    return this.#rows.due(nowMs, limit);
  }

  put(space: Space, key: ByteString, value: ByteString, lease: string, expiresAtMs?: number): void {
    const old = this.#rows.find(space, key);
    const revision = this.revision + 1;
    const createRevision = old.version?.createRevision ?? revision;
    const version = (old.version?.version ?? 0) + 1;
    const written = { key: NO_BYTES, value, revision, createRevision, version, lease, expiresAtMs };
    this.#change(space, key, revision, old, written);
  }

  delete(space: Space, key: ByteString): boolean {
    const old = this.#rows.findLive(space, key);
    if (old) this.#change(space, key, this.revision + 1, old, undefined);
    return old !== undefined;
  }

  commit(): boolean {
    if (!this.#hasGathered) return false;
    this.revision++;
    this.#moveHistory('end', this.#log.end);
    this.count = this.#rows.totals.count;
    return true;
  }

  rollBack(): boolean {
    const log = this.#log;
    this.#slice(() => {
      if (!this.#hasGathered) return false;
      const { space, key, links } = log.at(log.end - 1);
      const { replaced: version } = log.versionsAt(log.end - 1);
      const restored = { version, links: links.filter((link) => link >= log.start) };
      this.#rows.replace(space, key, this.#rows.find(space, key), restored);
      log.pop();
      return true;
    });
    return !this.#hasGathered;
  }

  compact(revision: number): void {
    this.#moveHistory('start', this.history.positionOf(revision));
    this.compactRevision = revision;
  }

  trim(maxBytes: number): void {
    if (this.historyBytes <= maxBytes) return;
    const [log, { start, end }] = [this.#log, this.history];
    const least = this.#charges.end - maxBytes;
    const firstKept = firstWhere(start, end, (position) => log.chargeBefore(position) >= least);
    this.compact(log.at(firstKept - 1).revision + 1);
  }

  skipTo(revision: number): void {
    this.revision = revision;
    this.compact(revision + 1);
  }

  /** Drops one block of changes, and the tombstones that stood only for those. */
  reclaim(): void {
    if (!this.hasGarbage) return;
    this.#log.dropBlock(({ space, key, isDelete }, position) => {
      const row = isDelete ? this.#rows.find(space, key) : NO_ROW;
      if (row.links[0] === position) this.#rows.replace(space, key, row, NO_ROW);
    });
    this.#buffer.settle();
  }

  /** The changes come newest first, so the keys are taken back through them, and then forward again. */
  load(revision: number, compactRevision: number): KeyLoader {
    const [rows, { loading }] = [this.#rows, this.#tables];
    this.revision = revision;
    this.compactRevision = compactRevision;
    let undone = 0;
    return {
      addKey: (space, entry): void => {
        rows.replace(space, entry.key, NO_ROW, { version: withKey(NO_BYTES, entry), links: [] });
        this.count++;
        this.#buffer.settle();
      },
      addUndo: ({ space, key, revision: changedAt, previous }: Undo): void => {
        const old = rows.findLive(space, key) ?? NO_ROW;
        loading.set(uint48Key(undone++), {
          space,
          key,
          revision: changedAt,
          versions: { written: old.version },
        });
        rows.replace(space, key, old, {
          version: previous && withKey(NO_BYTES, previous),
          links: [],
        });
        this.#buffer.settle();
      },
      finish: (): boolean => {
        this.#slice(() => {
          if (undone === 0) return false;
          const { space, key, revision: changedAt, versions } = loading.expect(uint48Key(--undone));
          loading.remove(uint48Key(undone));
          this.#change(space, key, changedAt, rows.find(space, key), versions?.written);
          return true;
        });
        this.#moveHistory('end', this.#log.end);
        return undone === 0;
      },
    };
  }

  get #hasGathered(): boolean {
    return this.#log.end > this.history.end;
  }

  #openLog({ start, end, transactions }: Checkpoint): void {
    const extent = this.#tables.extent.expect('');
    if (extent.stamp !== this.#log.stamp)
      throw this.file.damaged('it is the database of another node or shard');
    if (extent.transactions < transactions)
      throw this.file.damaged('it is older than its checkpoint');
    if (start < extent.start || end > extent.end)
      throw this.file.damaged('it does not hold the changes that its checkpoint names');
    this.#log.open(extent);
  }

  #moveHistory(edge: 'start' | 'end', position: number): void {
    this.history[edge] = position;
    this.#charges[edge] = this.#log.chargeBefore(position);
  }

  #change(
    space: Space,
    key: ByteString,
    revision: number,
    old: KeyRow,
    written: KeyValue | undefined,
  ): void {
    const links = this.#log.push(
      { space, key, revision, links: old.links },
      { written, replaced: old.version },
    );
    this.#rows.replace(space, key, old, { version: written, links });
    this.#buffer.settle();
    // A node under full load has few turns to spare for reclaiming, so each new block pays for two old ones.
    if (this.#log.end % this.#geometry.blockLength > 0) return;
    this.reclaim();
    this.reclaim();
  }

  /** Takes steps until one says that there are no more, or a slice is done, or the database is behind. */
  #slice(step: () => boolean): void {
    for (let left = this.sliceLength; left > 0 && step(); left--) {
      this.#buffer.settle();
      if (this.backlog) return;
    }
  }
}
