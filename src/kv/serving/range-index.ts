import type { ByteString } from '../../base/byte-string.ts';
import { commonPrefix, contains } from '../../protocol/ranges.ts';
import type { KeyRange } from '../../protocol/requests.ts';

/**
 * Finds the items whose range holds a key. Each is filed under a prefix that all keys in its range
 * have, so a lookup costs one step per length of prefix in use, however many items there are.
 */
export class RangeIndex<Item extends { readonly range: KeyRange }> {
  readonly #byLength = new Map<number, Map<string, Set<Item>>>();

  get isEmpty(): boolean {
    return this.#byLength.size === 0;
  }

  add(item: Item): void {
    const prefix = commonPrefix(item.range);
    const byPrefix = this.#byLength.get(prefix.length) ?? new Map<string, Set<Item>>();
    this.#byLength.set(
      prefix.length,
      byPrefix.set(prefix, (byPrefix.get(prefix) ?? new Set<Item>()).add(item)),
    );
  }

  delete(item: Item): void {
    const prefix = commonPrefix(item.range);
    const byPrefix = this.#byLength.get(prefix.length);
    const items = byPrefix?.get(prefix);
    if (items?.delete(item) && items.size === 0) byPrefix?.delete(prefix);
    if (byPrefix?.size === 0) this.#byLength.delete(prefix.length);
  }

  forEachHolding(key: ByteString, visit: (item: Item) => void): void {
    for (const [length, byPrefix] of this.#byLength) {
      const items = length > key.length ? undefined : byPrefix.get(key.slice(0, length));
      if (items) for (const item of items) if (contains(item.range, key)) visit(item);
    }
  }
}
