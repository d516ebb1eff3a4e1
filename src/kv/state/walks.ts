// Work on a whole range of keys, a slice at a time.
import { type ByteString, NO_BYTES } from '../../base/byte-string.ts';
import { WHOLE_SLICE, type Work } from '../../base/work.ts';
import { isOneKey, successorOf } from '../../protocol/ranges.ts';
import type { KeyRange } from '../../protocol/requests.ts';
import type { Keys, KeyView, StoredKey } from './keys.ts';
import type { Space } from './spaces.ts';

/** Visits the keys of a range in order, until `visit` returns false. */
export function* walk(
  view: KeyView,
  space: Space,
  range: KeyRange,
  isReversed: boolean,
  visit: (key: StoredKey) => boolean,
): Work {
  if (isOneKey(range)) {
    const found = view.find(space, range.start);
    if (found) visit(found);
    yield 1;
    return;
  }
  let visited = 0;
  const counting = (key: StoredKey): boolean => ++visited > 0 && visit(key);
  for (let rest: KeyRange | undefined = range; rest; visited = 0) {
    rest = view.walk(space, rest, isReversed, counting);
    yield rest ? WHOLE_SLICE : visited;
  }
}

export function* countIn(view: KeyView, space: Space, range: KeyRange): Work<number> {
  const known = view.count(space, range);
  if (known !== undefined) return known;
  let count = 0;
  yield* walk(view, space, range, false, () => ++count > 0);
  return count;
}

/** Deletes the keys of a range that are `chosen`, in order, and gives their number. */
export function* deleteIn(
  keys: Keys,
  space: Space,
  range: KeyRange,
  isChosen: (key: StoredKey) => boolean = () => true,
): Work<number> {
  const chosen: ByteString[] = [];
  const choose = (stored: StoredKey): boolean => !isChosen(stored) || chosen.push(stored.key) > 0;
  let count = 0;
  for (const done of walk(keys.working, space, range, false, choose)) {
    for (const key of chosen) keys.delete(space, key);
    count += chosen.splice(0).length;
    yield done;
  }
  return count;
}

/** In byte order. The keys that have been given may be deleted meanwhile. */
export function* slicesOnLease(keys: Keys, lease: string): Generator<ByteString[]> {
  for (let start = NO_BYTES; ; ) {
    const slice = keys.keysOnLease(lease, start, keys.sliceLength);
    if (slice.length === 0) return;
    yield slice;
    start = successorOf(slice.at(-1) as ByteString);
  }
}
