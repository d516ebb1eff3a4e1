import type { Row } from './rows.ts';
import { NONE } from './slabs.ts';

/** Says of a row whether it comes before the place that is looked for. */
export type IsBefore = (row: Row) => boolean;

/** Never empty while it is in a list. */
interface Leaf {
  readonly rows: Int32Array;
  length: number;
}

/** A place between two rows. It is good until its list changes. */
export class Place {
  leaf: number;
  /** Of the row that follows. It is a leaf's length only at the end of the list. */
  slot: number;
  readonly #leaves: readonly Leaf[];

  constructor(leaves: readonly Leaf[], leaf: number, slot: number) {
    this.#leaves = leaves;
    this.leaf = leaf;
    this.slot = slot;
  }

  /** `NONE` at the end. */
  get next(): Row {
    const leaf = this.#leaves[this.leaf];
    return leaf && this.slot < leaf.length ? (leaf.rows[this.slot] as Row) : NONE;
  }

  /** `NONE` at the start. */
  get previous(): Row {
    if (this.slot > 0) return this.#leaves[this.leaf]?.rows[this.slot - 1] as Row;
    const leaf = this.leaf > 0 ? this.#leaves[this.leaf - 1] : undefined;
    return leaf ? (leaf.rows[leaf.length - 1] as Row) : NONE;
  }

  forward(): void {
    this.moveTo(this.leaf, this.slot + 1);
  }

  back(): void {
    if (this.slot === 0) this.slot = (this.#leaves[--this.leaf] as Leaf).length;
    this.slot--;
  }

  moveTo(leaf: number, slot: number): void {
    const isPast = leaf + 1 < this.#leaves.length && slot === this.#leaves[leaf]?.length;
    this.leaf = isPast ? leaf + 1 : leaf;
    this.slot = isPast ? 0 : slot;
  }

  /** How many rows lie between this place and a later one. It costs a step for each leaf. */
  countTo(end: Place): number {
    let count = end.slot - this.slot;
    for (let leaf = this.leaf; leaf < end.leaf; leaf++)
      count += (this.#leaves[leaf] as Leaf).length;
    return Math.max(0, end.leaf < this.leaf ? 0 : count);
  }
}

/** Rows in an order that the caller defines, in leaves of a few hundred. */
export class SortedRows {
  size = 0;
  readonly #leafRows: number;
  readonly #leaves: Leaf[] = [];
  /** Where the last search ended. Loads and deletes of ranges come in order, and need no search. */
  readonly #finger = new Place(this.#leaves, 0, 0);

  constructor(leafRows: number) {
    this.#leafRows = leafRows;
  }

  get first(): Row {
    return this.#leaves[0]?.rows[0] ?? NONE;
  }

  placeOf(isBefore: IsBefore): Place {
    const { leaf, slot } = this.#seek(isBefore);
    return new Place(this.#leaves, leaf, slot);
  }

  add(row: Row, isBefore: IsBefore): void {
    const finger = this.#seek(isBefore);
    if (this.#leaves.length === 0) this.#leaves.push(this.#newLeaf());
    if (this.#leaves[finger.leaf]?.length === this.#leafRows) this.#split(finger);
    const leaf = this.#leaves[finger.leaf] as Leaf;
    if (finger.slot < leaf.length) leaf.rows.copyWithin(finger.slot + 1, finger.slot, leaf.length);
    leaf.rows[finger.slot] = row;
    leaf.length++;
    this.size++;
    finger.forward();
  }

  /** Takes out the first row that is not before the place. */
  delete(isBefore: IsBefore): void {
    const finger = this.#seek(isBefore);
    let { leaf: at, slot } = finger;
    const leaf = this.#leaves[at] as Leaf;
    leaf.rows.copyWithin(slot, slot + 1, leaf.length--);
    this.size--;
    const before = at > 0 ? this.#leaves[at - 1] : undefined;
    if (before && (leaf.length === 0 || before.length + leaf.length <= this.#leafRows / 2)) {
      before.rows.set(leaf.rows.subarray(0, leaf.length), before.length);
      slot += before.length;
      before.length += leaf.length;
      this.#leaves.splice(at--, 1);
    } else if (leaf.length === 0) {
      this.#leaves.shift();
    }
    finger.moveTo(at, slot);
  }

  #seek(isBefore: IsBefore): Place {
    const finger = this.#finger;
    const leaves = this.#leaves;
    const { next, previous } = finger;
    if ((next === NONE || !isBefore(next)) && (previous === NONE || isBefore(previous)))
      return finger;
    let low = 0;
    let high = leaves.length - 1;
    while (low < high) {
      const middle = (low + high + 1) >>> 1;
      if (isBefore((leaves[middle] as Leaf).rows[0] as Row)) low = middle;
      else high = middle - 1;
    }
    const { length, rows } = leaves[low] as Leaf;
    let slot = 0;
    let end = length;
    while (slot < end) {
      const middle = (slot + end) >>> 1;
      if (isBefore(rows[middle] as Row)) slot = middle + 1;
      else end = middle;
    }
    finger.moveTo(low, slot);
    return finger;
  }

  /** In halves, but at the end of the list a new leaf begins, so that a load leaves full ones. */
  #split(finger: Place): void {
    const leaf = this.#leaves[finger.leaf] as Leaf;
    const added = this.#newLeaf();
    const kept = finger.slot === leaf.length ? leaf.length : leaf.length >>> 1;
    added.rows.set(leaf.rows.subarray(kept));
    added.length = leaf.length - kept;
    leaf.length = kept;
    this.#leaves.splice(finger.leaf + 1, 0, added);
    if (finger.slot >= kept) finger.moveTo(finger.leaf + 1, finger.slot - kept);
  }

  #newLeaf(): Leaf {
    return { rows: new Int32Array(this.#leafRows), length: 0 };
  }
}
