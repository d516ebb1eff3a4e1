/** Adds to a list that mostly gets one item. A first `push` would allocate room for seventeen. */
export function withItem<Item>(items: Item[], item: Item): Item[] {
  if (items.length === 0) return [item];
  items.push(item);
  return items;
}
