import sortedBtree from 'sorted-btree';
import { type ByteString, inByteOrder } from '../../base/byte-string.ts';
import type { KeyRange, KeyValue } from '../../protocol/requests.ts';

/** The package is CommonJS. Node gives its exports as the default, and bundlers its class. */
const BTree = sortedBtree.default ?? sortedBtree;
const MAX_SHORTCUTS = 32_768;

/** The generations of a slot that is not in the tree: its key has been looked up, or written once. */
const LOOKED_UP = -2;
const WRITTEN_ONCE = -1;

/** The place of one key. It is changed in place only while no clone can see it. */
class Slot {
  entry: KeyValue;
  /** How many clones its tree had made when the slot was put in it. */
  readonly generation: number;

  constructor(entry: KeyValue, generation: number) {
    this.entry = entry;
    this.generation = generation;
  }
}

/** Only a key that is written often is worth the memory of a slot. */
type Held = KeyValue | Slot;

const entryOf = (held: Held): KeyValue => (held instanceof Slot ? held.entry : held);

/** The keys of one namespace, in byte order. */
export class Tree {
  readonly #held: InstanceType<typeof BTree<ByteString, Held>>;
  /** The keys that were last looked for. A descent misses the processor's cache at nearly every step. */
  readonly #shortcuts = new Map<ByteString, Slot>();
  #generation = 0;

  constructor(held = new BTree<ByteString, Held>(undefined, inByteOrder)) {
    this.#held = held;
  }

  get size(): number {
    return this.#held.size;
  }

  get(key: ByteString): KeyValue | undefined {
    const known = this.#shortcuts.get(key);
    if (known) return known.entry;
    const held = this.#held.get(key);
    if (!held) return undefined;
    const entry = entryOf(held);
    if (this.#shortcuts.size >= MAX_SHORTCUTS) this.#shortcuts.clear();
    this.#shortcuts.set(entry.key, new Slot(entry, LOOKED_UP));
    return entry;
  }

  set(entry: KeyValue): void {
    const known = this.#shortcuts.get(entry.key);
    if (known?.generation === this.#generation) {
      known.entry = entry;
      return;
    }
    if (!known) {
      this.#held.set(entry.key, entry);
      return;
    }
    const isOften = known.generation !== LOOKED_UP;
    const slot = new Slot(entry, isOften ? this.#generation : WRITTEN_ONCE);
    this.#held.set(entry.key, isOften ? slot : entry);
    this.#shortcuts.set(entry.key, slot);
  }

  delete(key: ByteString): boolean {
    this.#shortcuts.delete(key);
    return this.#held.delete(key);
  }

  /** A frozen view, which costs nothing until either of the two changes. */
  clone(): Tree {
    this.#generation++;
    return new Tree(this.#held.clone());
  }

  /** Visits the keys of a range in order, until `visit` returns false. */
  forEachIn(
    { start, end }: KeyRange,
    isReversed: boolean,
    visit: (entry: KeyValue) => boolean,
  ): void {
    const pair: [ByteString, Held] = [] as never;
    const pairs = isReversed
      ? this.#held.entriesReversed(end, pair, end !== undefined)
      : this.#held.entries(start, pair);
    for (const [key, held] of pairs) {
      if (key < start || (end !== undefined && key >= end) || !visit(entryOf(held))) return;
    }
  }

  entriesIn(range: KeyRange): KeyValue[] {
    const entries: KeyValue[] = [];
    this.forEachIn(range, false, (entry) => entries.push(entry) > 0);
    return entries;
  }

  *[Symbol.iterator](): Generator<KeyValue> {
    for (const held of this.#held.values()) yield entryOf(held);
  }
}
