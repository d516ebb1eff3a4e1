// The keys, their values and their history, as bytes outside the JavaScript heap. rows.ts has the scheme.
import { type ByteString, NO_BYTES } from '../../base/byte-string.ts';
import type { Undo } from '../../protocol/generated/store.ts';
import { NO_LEASE } from '../../protocol/requests.ts';
import { changeBytes } from '../state/charges.ts';
import { firstWhere } from '../state/history.ts';
import type { Frozen, KeyLoader, Keys, KeyView } from '../state/keys.ts';
import type { Space, SpaceKey } from '../state/spaces.ts';
import { Changes } from './changes.ts';
import { type Geometry, geometryOf } from './geometry.ts';
import { Heads } from './heads.ts';
import { NumberQueue } from './number-queue.ts';
import { Reclaimer } from './reclaimer.ts';
import { type RecordCursor, writeRecord } from './records.ts';
import { type Row, Rows } from './rows.ts';
import { type Address, NONE } from './slabs.ts';
import { type Source, View } from './view.ts';

/** Each commit frees this many rows, so steady writes need no other reclaiming. */
const FREED_BY_COMMIT = 4;

export class PackedKeys implements Keys {
  revision = 1;
  compactRevision = 0;
  count = 0;
  onReleased: (() => void) | undefined;
  readonly sliceLength: number;
  readonly working: KeyView;
  /** The middle of `#undos`. Before it lies what is compacted and not yet freed; after it, what has gathered. */
  readonly history: Changes;
  readonly #geometry: Geometry;
  readonly #rows: Rows;
  readonly #heads: Heads;
  readonly #reclaimer: Reclaimer;
  readonly #source: Source;
  readonly #cursor: RecordCursor;
  /** The undo row of each change, in order. */
  readonly #undos: NumberQueue;
  /** For each position in that, and for its end, what all the changes before it were charged. */
  readonly #charges: NumberQueue;

  constructor(hashSeed = 0, geometry: Geometry = geometryOf()) {
    const { blockLength, sliceLength } = geometry;
    const rows = new Rows(geometry);
    const heads = new Heads(rows, geometry, hashSeed);
    this.sliceLength = sliceLength;
    this.#geometry = geometry;
    this.#rows = rows;
    this.#heads = heads;
    this.#reclaimer = new Reclaimer(rows, heads, blockLength);
    this.#cursor = rows.newCursor();
    this.#undos = new NumberQueue(blockLength);
    this.#charges = new NumberQueue(blockLength);
    this.#charges.push(0);
    this.history = new Changes(rows, this.#undos, 0, 0);
    const workingRevision = (): number => this.revision + (this.#gathered > 0 ? 1 : 0);
    this.#source = { rows, heads, cursor: rows.newCursor(), sliceLength, workingRevision };
    this.working = new View(this.#source);
  }

  get expiringCount(): number {
    return this.#heads.expiringCount;
  }

  get bytes(): number {
    return this.#heads.bytes;
  }

  get historyBytes(): number {
    return this.#charges.at(this.history.end) - this.#charges.at(this.history.start);
  }

  /** What the pages of rows and records take. */
  get allocatedBytes(): number {
    return this.#rows.bytes;
  }

  get hasGarbage(): boolean {
    return this.#hasRowsToRetire || this.#rows.records.isSparse;
  }

  at(revision: number): KeyView {
    return new View(this.#source, revision);
  }

  freeze(revision: number, since: number = revision + 1): Frozen {
    const start = this.history.positionOf(since);
    const end = this.history.positionOf(revision + 1);
    const unpin = this.#reclaimer.pin(since, revision);
    return {
      view: this.at(revision),
      history: new Changes(this.#rows, start < end ? this.#undos.share() : this.#undos, start, end),
      release: (): void => {
        unpin();
        this.onReleased?.();
      },
    };
  }

  keysOnLease(lease: string, start: ByteString, limit: number): ByteString[] {
    return this.#heads.keysOnLease(lease, start, limit);
  }

  due(nowMs: number, limit: number): SpaceKey[] {
    return this.#heads.due(nowMs, limit);
  }

  prefetch(keys: readonly SpaceKey[]): void {
    const { table } = this.#heads;
    table.prefetch(
      keys.map(({ space, key }) => table.hash(space, key)),
      this.#cursor,
    );
    // Once the history is full, each write frees its oldest change.
    if (this.compactRevision === 0) return;
    const { end, start } = this.history;
    const oldest: Row[] = [];
    for (let at = start; at < Math.min(end, start + keys.length); at++)
      oldest.push(this.#undos.at(at) | 0);
    this.#rows.prefetch(oldest);
  }

  put(space: Space, key: ByteString, value: ByteString, lease: string, expiresAtMs?: number): void {
    const heads = this.#heads;
    const old = this.#cursor;
    const revision = this.revision + 1;
    const hash = heads.table.hash(space, key);
    const head = heads.table.find(hash, space, key, old);
    const isNew = head === NONE || old.isTombstone;
    const createRevision = isNew ? revision : old.createRevision;
    const version = isNew ? 1 : old.version + 1;
    const entry = { key, value, revision, createRevision, version, lease, expiresAtMs };
    const record = writeRecord(this.#rows.records, space, entry);
    if (head === NONE) this.#gather(heads.add(hash, record), NONE, key);
    else this.#gather(head, heads.replace(head, record), key);
  }

  delete(space: Space, key: ByteString): boolean {
    const { table } = this.#heads;
    const head = table.find(table.hash(space, key), space, key, this.#cursor);
    if (head === NONE || this.#cursor.isTombstone) return false;
    this.#gather(head, this.#heads.replace(head, this.#tombstone(space, key)), key);
    return true;
  }

  commit(): boolean {
    if (this.#gathered === 0) return false;
    this.revision++;
    this.history.end = this.#undos.end;
    this.count = this.#heads.live.sorted.size;
    this.#retire(FREED_BY_COMMIT);
    return true;
  }

  rollBack(): boolean {
    const heads = this.#heads;
    const rows = this.#rows;
    for (let left = Math.min(this.#gathered, this.sliceLength); left > 0; left--) {
      this.#charges.pop();
      const undo = this.#undos.pop() | 0;
      const head = rows.newer(undo);
      const { space, key } = this.#cursor.moveTo(rows.record(head));
      const written = heads.replace(head, rows.record(undo) || this.#tombstone(space, key));
      rows.setRecord(undo, written);
      rows.remove(undo);
      heads.dropIfGone(head);
    }
    return this.#gathered === 0;
  }

  compact(revision: number): void {
    this.history.start = this.history.positionOf(revision);
    this.compactRevision = revision;
  }

  trim(maxBytes: number): void {
    if (this.historyBytes <= maxBytes) return;
    const { start, end } = this.history;
    const least = this.#charges.at(end) - maxBytes;
    const firstKept = firstWhere(start, end, (position) => this.#charges.at(position) >= least);
    this.compact(this.history.revisionAt(firstKept - 1) + 1);
  }

  skipTo(revision: number): void {
    this.revision = revision;
    this.compact(revision + 1);
  }

  reclaim(): void {
    if (this.#hasRowsToRetire) this.#retire(this.sliceLength);
    else this.#rows.compact();
  }

  load(revision: number, compactRevision: number): KeyLoader {
    const heads = this.#heads;
    const rows = this.#rows;
    this.revision = revision;
    this.compactRevision = compactRevision;
    // Pairs of a head and an undo row, which can be linked only from the oldest on.
    const unlinked = new NumberQueue(this.#geometry.blockLength);
    return {
      addKey: (space, entry): void => {
        heads.add(heads.table.hash(space, entry.key), writeRecord(rows.records, space, entry));
        this.count++;
      },
      addUndo: ({ space, key, revision: changedAt, previous }: Undo): void => {
        const hash = heads.table.hash(space, key);
        const head = heads.table.find(hash, space, key, this.#cursor);
        const record = previous ? writeRecord(rows.records, space, { ...previous, key }) : NONE;
        unlinked.push(head || heads.add(hash, this.#tombstone(space, key)));
        unlinked.push(rows.add(record, changedAt));
      },
      finish: (): boolean => {
        for (let left = this.sliceLength; left > 0 && unlinked.length > 0; left--) {
          const undo = unlinked.pop() | 0;
          const head = unlinked.pop() | 0;
          this.#append(undo, head, this.#cursor.moveTo(rows.record(head)).keyLength);
        }
        this.history.end = this.#undos.end;
        return unlinked.length === 0;
      },
    };
  }

  get #gathered(): number {
    return this.#undos.end - this.history.end;
  }

  get #hasRowsToRetire(): boolean {
    return this.#undos.start < this.history.start || this.#reclaimer.hasReleased;
  }

  #gather(head: Row, replaced: Address, key: ByteString): void {
    this.#append(this.#rows.add(replaced, this.revision + 1), head, key.length);
  }

  #append(undo: Row, head: Row, keyLength: number): void {
    const replaced = this.#rows.record(undo);
    const replacedLength = replaced === NONE ? 0 : this.#cursor.moveTo(replaced).valueLength;
    this.#rows.link(undo, head);
    this.#charges.push(this.#charges.at(this.#undos.end) + changeBytes(keyLength, replacedLength));
    this.#undos.push(undo);
  }

  #retire(most: number): void {
    let left = most;
    for (; left > 0 && this.#undos.start < this.history.start; left--) {
      this.#charges.shift();
      this.#reclaimer.retire(this.#undos.shift() | 0);
    }
    for (; left > 0 && this.#reclaimer.hasReleased; left--) this.#reclaimer.retireReleased();
  }

  #tombstone(space: Space, key: ByteString): Address {
    return writeRecord(this.#rows.records, space, {
      key,
      value: NO_BYTES,
      revision: 0,
      createRevision: 0,
      version: 0,
      lease: NO_LEASE,
      expiresAtMs: undefined,
    });
  }
}
