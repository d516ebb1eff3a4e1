import { setNewest } from '../../base/bounded-map.ts';
import { KeelsonError } from '../../base/errors.ts';
import type { Extent, LoggedChange, Versions } from '../../protocol/generated/disk.ts';
import { changeBytes } from '../state/charges.ts';
import { firstWhere } from '../state/history.ts';
import type { DiskGeometry } from './geometry.ts';
import { type Tables, uint48Key } from './tables.ts';

const CACHED_BLOCKS = 8;
/** One change in 32 reaches the next level of its key's skip list. */
const LEVEL_BITS = 5;

/**
 * Every change that the database holds, at consecutive positions: the history, what has gathered after it,
 * and before it what a reader or a checkpoint still needs. Each has what it replaced, so it can be undone.
 */
export class ChangeLog {
  start = 0;
  end = 0;
  /** How many it has been saved in. */
  transactions = 0;
  readonly stamp: string;
  readonly #tables: Tables;
  readonly #geometry: DiskGeometry;
  /** The block that `end` lies in. */
  #tail: LoggedChange[] = [];
  /** By their first positions. */
  readonly #cached = new Map<number, readonly LoggedChange[]>();
  #charge = 0;
  /** That of the last change that was dropped. The keys can be read as they were from then on. */
  #droppedRevision = 0;

  constructor(tables: Tables, geometry: DiskGeometry, stamp: string) {
    this.stamp = stamp;
    this.#tables = tables;
    this.#geometry = geometry;
  }

  /** Takes up what the database holds. */
  open({ start, end, charge, transactions }: Extent): void {
    [this.start, this.end, this.#charge, this.transactions] = [start, end, charge, transactions];
    const first = this.#blockOf(end);
    if (first < end) this.#takeAsTail(first);
  }

  /** Sets the rows that are not kept up with each change. */
  save(): void {
    const { stamp, start, end } = this;
    this.#tables.extent.set('', {
      stamp,
      start,
      end,
      charge: this.#charge,
      transactions: ++this.transactions,
    });
    this.#saveTail();
  }

  at(position: number): LoggedChange {
    if (position < this.start) throw lingered();
    const first = this.#blockOf(position);
    const block = first === this.end - this.#tail.length ? this.#tail : this.#read(first);
    return block[position - first] as LoggedChange;
  }

  versionsAt(position: number): Versions {
    return this.at(position).versions ?? this.#tables.largeVersions.expect(uint48Key(position));
  }

  chargeBefore(position: number): number {
    return position === this.end ? this.#charge : this.at(position).chargeBefore;
  }

  /** Of the first change in a revision or a later one. */
  positionOf(revision: number, start: number = this.start, end: number = this.end): number {
    return firstWhere(start, end, (position) => this.at(position).revision >= revision);
  }

  checkReaches(revision: number): void {
    if (revision < this.#droppedRevision) throw lingered();
  }

  /** The earliest of a key's changes that is not before a position. */
  firstFrom(links: readonly number[], position: number): number | undefined {
    let found: number | undefined;
    for (let from = links; ; from = this.at(found).links) {
      const next = from.findLast((link) => link >= position);
      if (next === undefined) return found;
      found = next;
    }
  }

  /** Gives the links of the key after the change. */
  push(
    change: Omit<LoggedChange, 'chargeBefore' | 'versions' | 'isDelete'>,
    versions: Versions,
  ): number[] {
    const { space, key, revision, links } = change;
    const position = this.end++;
    const replacedLength = versions.replaced?.value.length ?? 0;
    const isLarge =
      replacedLength + (versions.written?.value.length ?? 0) > this.#geometry.inlineBytes;
    if (isLarge) this.#tables.largeVersions.set(uint48Key(position), versions);
    const chargeBefore = this.#charge;
    this.#charge += changeBytes(key.length, replacedLength);
    this.#tail.push({
      space,
      key,
      revision,
      chargeBefore,
      links,
      versions: isLarge ? undefined : versions,
      isDelete: !versions.written,
    });
    if (this.#tail.length === this.#geometry.blockLength) {
      this.#saveTail();
      this.#cache(this.end - this.#tail.length, this.#tail);
      this.#tail = [];
    }
    const levels = 1 + Math.floor(Math.clz32(Math.imul(position, 0x9e3779b1)) / LEVEL_BITS);
    const next: number[] = [];
    for (let level = 0; level < levels || (links[level] ?? -1) >= this.start; level++)
      next.push(level < levels ? position : (links[level] as number));
    return next;
  }

  /** Takes the last change away. */
  pop(): void {
    if (this.#tail.length === 0) this.#takeAsTail(this.end - this.#geometry.blockLength);
    const { chargeBefore, versions } = this.#tail.pop() as LoggedChange;
    this.end--;
    this.#charge = chargeBefore;
    if (!versions) this.#tables.largeVersions.remove(uint48Key(this.end));
    if (this.#tail.length === 0) this.#tables.blocks.remove(uint48Key(this.end));
  }

  /** Whether the oldest block lies wholly before a position. */
  canDropBefore(position: number): boolean {
    return this.start + this.#geometry.blockLength <= position;
  }

  /** Drops the oldest block, and shows each of its changes to `dropped`. */
  dropBlock(dropped: (change: LoggedChange, position: number) => void): void {
    const first = this.start;
    const block = this.#read(first);
    for (const [at, change] of block.entries()) {
      if (!change.versions) this.#tables.largeVersions.remove(uint48Key(first + at));
      this.#droppedRevision = change.revision;
      dropped(change, first + at);
    }
    this.#tables.blocks.remove(uint48Key(first));
    this.#cached.delete(first);
    this.start += block.length;
  }

  #blockOf(position: number): number {
    return position - (position % this.#geometry.blockLength);
  }

  #read(first: number): readonly LoggedChange[] {
    return (
      this.#cached.get(first) ??
      this.#cache(first, this.#tables.blocks.expect(uint48Key(first)).changes)
    );
  }

  #cache(first: number, block: readonly LoggedChange[]): readonly LoggedChange[] {
    setNewest(this.#cached, first, block, CACHED_BLOCKS);
    return block;
  }

  #takeAsTail(first: number): void {
    this.#tail = [...this.#read(first)];
    this.#cached.delete(first);
  }

  #saveTail(): void {
    const changes = this.#tail;
    if (changes.length > 0)
      this.#tables.blocks.set(uint48Key(this.end - changes.length), { changes });
  }
}

function lingered(): KeelsonError {
  return new KeelsonError(
    'COMPACTED',
    'So much was written during the read that its revision has been compacted',
  );
}
