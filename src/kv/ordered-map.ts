import sortedBtree from 'sorted-btree';
import type { ByteString } from '../platform/byte-string.ts';

/** The package is CommonJS. Node gives its exports as the default, and bundlers its class. */
const BTree = sortedBtree.default ?? sortedBtree;

/** A map in byte order, whose `clone` is a frozen view that costs nothing until either changes. */
export type OrderedMap<Value> = InstanceType<typeof BTree<ByteString, Value>>;

export function inByteOrder(a: ByteString, b: ByteString): number {
  return a < b ? -1 : a === b ? 0 : 1;
}

export function orderedMap<Value>(): OrderedMap<Value> {
  return new BTree<ByteString, Value>(undefined, inByteOrder);
}
