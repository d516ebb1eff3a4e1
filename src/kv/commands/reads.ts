import { withItem } from '../../base/arrays.ts';
import { NO_BYTES } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import type {
  GetRequest,
  RevisionFilter,
  ScanRequest,
} from '../../protocol/generated/keelson_keys.ts';
import { MAX_RESPONSE_BYTES } from '../../protocol/limits.ts';
import { contains } from '../../protocol/ranges.ts';
import type { KeyValue, ResponseOf } from '../../protocol/requests.ts';
import type { Space } from '../state/history.ts';
import type { Keys } from '../state/keys.ts';
import type { Tree } from '../state/tree.ts';

/** Counted for each key in a response, so that a limit in bytes also bounds tiny keys. */
const FOUND_OVERHEAD_BYTES = 32;

export function foundBytes({ key, value }: KeyValue): number {
  return FOUND_OVERHEAD_BYTES + key.length + value.length;
}

/** What one response may still hold. */
export class Budget {
  #bytes = 0;

  spend(found: readonly KeyValue[]): void {
    for (const entry of found) this.#bytes += foundBytes(entry);
    if (this.#bytes <= MAX_RESPONSE_BYTES) return;
    const problem = `The response would have ${this.#bytes} bytes or more; the limit is ${MAX_RESPONSE_BYTES}`;
    throw new KeelsonError('INVALID_REQUEST', problem);
  }
}

export function get(
  keys: Keys,
  space: Space,
  request: GetRequest,
  budget: Budget,
): ResponseOf<'get'> {
  const tree = request.revision === 0 ? keys.tree(space) : pastTreeFor(keys, space, request);
  let found: KeyValue[] = [];
  for (const key of request.keys) {
    const entry = tree.get(key);
    if (entry) found = withItem(found, entry);
  }
  budget.spend(found);
  return { type: 'get', found, revision: keys.workingRevision };
}

function pastTreeFor(keys: Keys, space: Space, request: GetRequest): Tree {
  const wanted = new Set(request.keys);
  return keys.treeAt(space, request.revision, (key) => wanted.has(key));
}

export function treeFor(keys: Keys, space: Space, { range, revision }: ScanRequest): Tree {
  return keys.treeAt(space, revision, (key) => contains(range, key));
}

export function scan(
  tree: Tree,
  revision: number,
  request: ScanRequest,
  budget: Budget,
): ResponseOf<'scan'> {
  const { range, isReversed, keysOnly, countOnly, wantsCount, sortBy, filter } = request;
  const limit = request.limit || Number.POSITIVE_INFINITY;
  const pageBytes = Math.min(request.pageBytes || Number.POSITIVE_INFINITY, MAX_RESPONSE_BYTES + 1);
  const found: KeyValue[] = [];
  let [count, bytes, hasMore] = [0, 0, false];
  const take = (entry: KeyValue): void => {
    hasMore = found.length >= limit || bytes >= pageBytes;
    if (hasMore) return;
    const shown = keysOnly ? { ...entry, value: NO_BYTES } : entry;
    found.push(shown);
    bytes += foundBytes(shown);
  };

  const unsorted: KeyValue[] = [];
  tree.forEachIn(range, isReversed && sortBy === 'key', (entry) => {
    count++;
    if (countOnly || (filter && !passes(entry, filter))) return true;
    if (sortBy === 'key') take(entry);
    else unsorted.push(entry);
    return wantsCount || !hasMore;
  });
  // Keys that tie stay in byte order.
  const sign = isReversed ? -1 : 1;
  unsorted.sort((a, b) => sign * (a[sortBy] < b[sortBy] ? -1 : Number(a[sortBy] > b[sortBy])));
  for (const entry of unsorted) take(entry);
  budget.spend(found);
  return { type: 'scan', found, hasMore, count: wantsCount || countOnly ? count : 0, revision };
}

function passes({ revision, createRevision }: KeyValue, filter: RevisionFilter): boolean {
  const isWithin = (value: number, min: number, max: number): boolean =>
    value >= min && (max === 0 || value <= max);
  return (
    isWithin(revision, filter.minRevision, filter.maxRevision) &&
    isWithin(createRevision, filter.minCreateRevision, filter.maxCreateRevision)
  );
}
