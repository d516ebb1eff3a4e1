// Finds a key's head row by a hash. A search of the ordered index would miss the processor's cache at each step.
import type { ByteString } from '../../base/byte-string.ts';
import type { Space } from '../state/spaces.ts';
import type { RecordCursor } from './records.ts';
import type { Row, Rows } from './rows.ts';
import { type Address, NONE } from './slabs.ts';

/** The top bits of a hash pick one of many tables. Each grows by itself, so no growth takes long. */
const TABLE_BITS = 6;
const MIN_SLOTS = 8;
/** How full a table gets before it grows. Keys fill the tables evenly, so with one limit all would grow in one turn. */
const FULLNESS = { least: 0.45, most: 0.8 };

/** Open addressing. A slot is two numbers: a hash, and a row or `NONE`. */
class Table {
  slots = new Int32Array(2 * MIN_SLOTS);
  readonly #fullness: number;
  #count = 0;

  constructor(fullness: number) {
    this.#fullness = fullness;
  }

  /** Makes the offset of a slot of any even number. */
  get mask(): number {
    return this.slots.length - 2;
  }

  add(hash: number, row: Row): void {
    if (2 * ++this.#count > this.#fullness * this.slots.length) this.#resize(2 * this.slots.length);
    this.#place(hash, row);
  }

  delete(hash: number, row: Row): void {
    const { mask, slots } = this;
    let gap = (hash << 1) & mask;
    while (slots[gap + 1] !== row) gap = (gap + 2) & mask;
    // A search ends at a gap, so each later slot whose search would pass this one moves into it.
    for (let at = (gap + 2) & mask; slots[at + 1] !== NONE; at = (at + 2) & mask) {
      const home = ((slots[at] as number) << 1) & mask;
      if (((at - home) & mask) < ((at - gap) & mask)) continue;
      slots[gap] = slots[at] as number;
      slots[gap + 1] = slots[at + 1] as number;
      gap = at;
    }
    slots[gap + 1] = NONE;
    if (12 * --this.#count < this.#fullness * slots.length && slots.length > 2 * MIN_SLOTS)
      this.#resize(slots.length / 2);
  }

  #place(hash: number, row: Row): void {
    const { mask, slots } = this;
    let at = (hash << 1) & mask;
    while (slots[at + 1] !== NONE) at = (at + 2) & mask;
    slots[at] = hash;
    slots[at + 1] = row;
  }

  #resize(length: number): void {
    const old = this.slots;
    this.slots = new Int32Array(length);
    for (let at = 0; at < old.length; at += 2)
      if (old[at + 1] !== NONE) this.#place(old[at] as number, old[at + 1] as Row);
  }
}

export class KeyTable {
  readonly #rows: Rows;
  readonly #seed: number;
  readonly #tables = Array.from(
    { length: 2 ** TABLE_BITS },
    (_, at) =>
      new Table(FULLNESS.least + ((FULLNESS.most - FULLNESS.least) * at) / 2 ** TABLE_BITS),
  );

  /** With a seed that no client knows, none can choose keys that collide. */
  constructor(rows: Rows, seed: number) {
    this.#rows = rows;
    this.#seed = seed;
  }

  hash(space: Space, key: ByteString): number {
    let hash = this.#seed ^ Math.imul(space, 0x9e3779b1);
    for (let at = 0; at < key.length; at++) {
      hash = Math.imul(hash ^ key.charCodeAt(at), 0x85ebca6b);
      hash ^= hash >>> 15;
    }
    return Math.imul(hash, 0xc2b2ae35) ^ (hash >>> 16);
  }

  /** Gives `NONE`, or the key's head with `cursor` on its record. */
  find(hash: number, space: Space, key: ByteString, cursor: RecordCursor): Row {
    const { mask, slots } = this.#tableOf(hash);
    for (let at = (hash << 1) & mask; ; at = (at + 2) & mask) {
      const head = slots[at + 1] as Row;
      if (head === NONE) return NONE;
      if (slots[at] !== hash) continue;
      cursor.moveTo(this.#rows.record(head), key);
      if (cursor.space === space && cursor.compareKey(key) === 0) return head;
    }
  }

  /**
   * Brings into the processor's cache what `find` will read for an array of hashes. Each pass makes reads
   * that do not depend on each other, so the processor waits for many at once. It overwrites the array.
   */
  prefetch(found: number[], cursor: RecordCursor): void {
    for (let at = 0; at < found.length; at++) found[at] = this.#likelyHead(found[at] as number);
    for (let at = 0; at < found.length; at++)
      if (found[at] !== NONE) found[at] = this.#rows.record(found[at] as Row);
    for (let at = 0; at < found.length; at++)
      if (found[at] !== NONE) found[at] = cursor.moveTo(found[at] as Address).keyLength;
  }

  add(head: Row): void {
    const hash = this.#rows.stamp(head) | 0;
    this.#tableOf(hash).add(hash, head);
  }

  delete(head: Row): void {
    const hash = this.#rows.stamp(head) | 0;
    this.#tableOf(hash).delete(hash, head);
  }

  #likelyHead(hash: number): Row {
    const { mask, slots } = this.#tableOf(hash);
    let at = (hash << 1) & mask;
    while (slots[at] !== hash && slots[at + 1] !== NONE) at = (at + 2) & mask;
    return slots[at + 1] as Row;
  }

  #tableOf(hash: number): Table {
    return this.#tables[hash >>> (32 - TABLE_BITS)] as Table;
  }
}
