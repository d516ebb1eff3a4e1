import { KeelsonError } from '../../base/errors.ts';
import type { GroupId } from '../../protocol/ids.ts';
import { type Entry, LOG_START, type LogPosition, totalEntryBytes } from '../../raft/entry.ts';
import { checkAppend, checkTruncate, RangeResult, termForPurge } from '../log-rules.ts';
import type { LogStore } from '../storage-engine.ts';
import type { Database, Write } from './database.ts';
import { entryIn, entryRow, jsonRow, keyOf } from './rows.ts';

/** All that is known of a log without reading its entries. */
export interface Shape {
  /** The position before the log, and then the first position of each later term. */
  readonly starts: readonly LogPosition[];
  readonly lastIndex: number;
  readonly committedIndex: number;
  /** An estimate: entries that are dropped are taken to be of average size. */
  readonly bytes: number;
  /** Given while purged entries still have rows, which begin here. */
  readonly firstRow?: number | undefined;
}

/** Each deletion takes time on the event loop. A million at once would cost the node its leadership. */
const PURGED_ROWS_PER_WRITE = 4096;

const EMPTY: Shape = { starts: [LOG_START], lastIndex: 0, committedIndex: 0, bytes: 0 };

/** What the logs of all groups share. */
export interface SharedDatabase {
  readonly scan: Database['scan'];
  readonly reads: { hits: number; misses: number };
  /** Called before each change, which it refuses by throwing. */
  changing(log: DatabaseLog): void;
  /** For a change that nobody waits for. */
  writeSoon(log: DatabaseLog): void;
  flush(): Promise<void>;
}

/** One group's log: its newest entries in memory, and the rest in a database. */
export class DatabaseLog implements LogStore {
  readonly group: GroupId;
  bytes: number;
  readonly #shared: SharedDatabase;
  #starts: LogPosition[];
  #lastIndex: number;
  #committedIndex: number;
  /** The last entries, which include all that are not yet in the database. */
  #tail: Entry[] = [];
  /** The entries through here are in a write that has begun. */
  #takenThrough: number;
  /** The entries through here are in a write that has ended. */
  #storedThrough: number;
  /** The first and last entry that the database has once the latest write ends. */
  #rows: readonly [number, number];

  constructor(group: GroupId, shared: SharedDatabase, shape: Shape = EMPTY) {
    this.group = group;
    this.bytes = shape.bytes;
    this.#shared = shared;
    this.#starts = [...shape.starts];
    this.#lastIndex = this.#takenThrough = this.#storedThrough = shape.lastIndex;
    this.#committedIndex = shape.committedIndex;
    this.#rows = [shape.firstRow ?? this.firstIndex(), shape.lastIndex];
  }

  get hasPurgedRows(): boolean {
    return this.#rows[0] < this.firstIndex();
  }

  firstIndex(): number {
    return (this.#starts[0] as LogPosition).index + 1;
  }

  lastIndex(): number {
    return this.#lastIndex;
  }

  term(index: number): number | undefined {
    if (index > this.#lastIndex) return undefined;
    return this.#starts.findLast((start) => start.index <= index)?.term;
  }

  async entry(index: number): Promise<Entry | undefined> {
    return (await this.range(index, index + 1, 0))[0];
  }

  async range(from: number, to: number, maxBytes: number): Promise<Entry[]> {
    if (from < this.firstIndex() || from >= to) return [];
    const { reads } = this.#shared;
    const result = new RangeResult(maxBytes);
    const tailIndex = this.#tailIndex;
    const tailEnd = Math.min(Math.max(0, to - tailIndex), this.#tail.length);
    // Copied if there is a wait, during which it could change.
    const tail = from < tailIndex ? this.#tail.slice(0, tailEnd) : this.#tail;
    const hasRoom = from >= tailIndex || (await this.#read(from, Math.min(to, tailIndex), result));
    const misses = result.entries.length;
    if (hasRoom) result.take(tail, Math.max(0, from - tailIndex), tailEnd);
    reads.misses += misses;
    reads.hits += result.entries.length - misses;
    return result.entries;
  }

  append(entries: readonly Entry[]): void {
    checkAppend(this, entries);
    this.#shared.changing(this);
    for (const entry of entries) {
      const { index, term } = entry;
      if (term !== this.#starts.at(-1)?.term) this.#starts.push({ index, term });
      this.#tail.push(entry);
    }
    this.#lastIndex += entries.length;
    this.bytes += totalEntryBytes(entries);
  }

  truncate(fromIndex: number): void {
    checkTruncate(this, fromIndex);
    if (fromIndex > this.#lastIndex) return;
    this.#shared.changing(this);
    this.#shrinkTo(fromIndex - this.firstIndex());
    this.#tail.length = Math.max(0, fromIndex - this.#tailIndex);
    this.#starts = this.#starts.filter(({ index }) => index < fromIndex);
    this.#endAt(fromIndex - 1);
  }

  purge(throughIndex: number): void {
    if (throughIndex < this.firstIndex()) return;
    const base = { index: throughIndex, term: termForPurge(this, throughIndex) };
    this.#shared.changing(this);
    this.#shrinkTo(this.#lastIndex - throughIndex);
    this.#dropTailThrough(throughIndex);
    this.#starts = [base, ...this.#starts.filter(({ index }) => index > throughIndex)];
    this.#committedIndex = Math.max(this.#committedIndex, throughIndex);
  }

  reset({ index, term }: LogPosition): void {
    this.#shared.changing(this);
    this.bytes = 0;
    this.#tail = [];
    this.#starts = [{ index, term }];
    this.#committedIndex = index;
    this.#endAt(index);
  }

  flush(): Promise<void> {
    return this.#shared.flush();
  }

  noteCommitted(index: number): void {
    if (Math.min(index, this.#lastIndex) <= this.#committedIndex) return;
    this.#committedIndex = Math.min(index, this.#lastIndex);
    this.#shared.writeSoon(this);
  }

  committedIndex(): number {
    return this.#committedIndex;
  }

  /** Adds to `writes` what brings the database up to date. Returns the entries among that. */
  takeChanges(writes: Write[]): Entry[] {
    const { group, bytes } = this;
    const [first, lastIndex] = [this.firstIndex(), this.#lastIndex];
    const [firstRow, lastRow] = this.#rows;
    const remove = (from: number, through: number): void => {
      for (let index = from; index <= through; index++) writes.push([keyOf('entry', group, index)]);
    };
    const added = this.#tail.slice(Math.max(0, this.#takenThrough + 1 - this.#tailIndex));
    // The rows must stay one run, so none is left behind a gap.
    const allowance = first > lastRow + 1 ? Infinity : PURGED_ROWS_PER_WRITE + added.length;
    const firstKept = Math.min(first, firstRow + allowance);
    remove(firstRow, Math.min(lastRow, firstKept - 1));
    remove(Math.max(firstRow, lastIndex + 1), lastRow);
    for (const entry of added) writes.push(entryRow(group, entry));
    const shape: Shape = {
      starts: this.#starts,
      lastIndex,
      committedIndex: this.#committedIndex,
      bytes,
      firstRow: firstKept < first ? firstKept : undefined,
    };
    const key = keyOf('shape', group);
    writes.push(lastIndex === 0 ? [key] : jsonRow(key, shape));
    this.#rows = [firstKept, lastIndex];
    this.#takenThrough = lastIndex;
    return added;
  }

  changesStored(): void {
    this.#storedThrough = this.#takenThrough;
  }

  /** Lets go of the entries through `index`, as far as the database has them. */
  evict(index: number): void {
    this.#dropTailThrough(Math.min(index, this.#storedThrough));
  }

  get #tailIndex(): number {
    return this.#lastIndex + 1 - this.#tail.length;
  }

  /** False once an entry did not fit. */
  async #read(from: number, to: number, result: RangeResult): Promise<boolean> {
    let hasRoom = true;
    let next = from;
    const { group } = this;
    await this.#shared.scan(
      keyOf('entry', group, from),
      keyOf('entry', group, to),
      (key, value) => {
        const entry = entryIn(key, value);
        if (entry.index !== next) return false;
        next++;
        hasRoom = result.take([entry], 0, 1);
        return hasRoom;
      },
    );
    if (!hasRoom || next === to) return hasRoom;
    throw new KeelsonError('DATA_CORRUPTION', `The database lacks entry ${next} of group ${group}`);
  }

  #dropTailThrough(index: number): void {
    this.#tail.splice(0, Math.max(0, index + 1 - this.#tailIndex));
  }

  #shrinkTo(count: number): void {
    this.bytes = Math.round((this.bytes * count) / (this.#lastIndex + 1 - this.firstIndex()));
  }

  #endAt(index: number): void {
    this.#lastIndex = index;
    this.#takenThrough = Math.min(this.#takenThrough, index);
    this.#storedThrough = Math.min(this.#storedThrough, index);
  }
}
