import sortedBtree from 'sorted-btree';
import { type ByteString, inByteOrder } from '../../platform/byte-string.ts';
import type { KeyRange, KeyValue } from '../requests.ts';

/** The package is CommonJS. Node gives its exports as the default, and bundlers its class. */
const BTree = sortedBtree.default ?? sortedBtree;
const MAX_SHORTCUTS = 32_768;

/** The place of one key. It is changed in place only while no clone can see it. */
interface Slot {
  entry: KeyValue;
  /** How many clones its tree had made when the slot was. */
  readonly generation: number;
}

/** The keys of one namespace, in byte order. */
export class Tree {
  readonly #slots: InstanceType<typeof BTree<ByteString, Slot>>;
  /** The slots that were last looked for. A descent misses the processor's cache at nearly every step. */
  readonly #shortcuts = new Map<ByteString, Slot>();
  #generation: number;

  constructor(slots = new BTree<ByteString, Slot>(undefined, inByteOrder), generation = 0) {
    this.#slots = slots;
    this.#generation = generation;
  }

  get size(): number {
    return this.#slots.size;
  }

  get(key: ByteString): KeyValue | undefined {
    const known = this.#shortcuts.get(key);
    if (known) return known.entry;
    const slot = this.#slots.get(key);
    if (!slot) return undefined;
    if (this.#shortcuts.size >= MAX_SHORTCUTS) this.#shortcuts.clear();
    this.#shortcuts.set(slot.entry.key, slot);
    return slot.entry;
  }

  set(entry: KeyValue): void {
    const known = this.#shortcuts.get(entry.key);
    if (known?.generation === this.#generation) {
      known.entry = entry;
      return;
    }
    const slot = { entry, generation: this.#generation };
    this.#slots.set(entry.key, slot);
    if (known) this.#shortcuts.set(entry.key, slot);
  }

  delete(key: ByteString): boolean {
    this.#shortcuts.delete(key);
    return this.#slots.delete(key);
  }

  /** A frozen view, which costs nothing until either of the two changes. */
  clone(): Tree {
    return new Tree(this.#slots.clone(), ++this.#generation);
  }

  /** Visits the keys of a range in order, until `visit` returns false. */
  forEachIn(
    { start, end }: KeyRange,
    isReversed: boolean,
    visit: (entry: KeyValue) => boolean,
  ): void {
    const pair: [ByteString, Slot] = [] as never;
    const pairs = isReversed
      ? this.#slots.entriesReversed(end, pair, end !== undefined)
      : this.#slots.entries(start, pair);
    for (const [key, { entry }] of pairs) {
      if (key < start || (end !== undefined && key >= end) || !visit(entry)) return;
    }
  }

  entriesIn(range: KeyRange): KeyValue[] {
    const entries: KeyValue[] = [];
    this.forEachIn(range, false, (entry) => entries.push(entry) > 0);
    return entries;
  }

  *[Symbol.iterator](): Generator<KeyValue> {
    for (const { entry } of this.#slots.values()) yield entry;
  }
}
