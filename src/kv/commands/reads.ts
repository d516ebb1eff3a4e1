import { withItem } from '../../base/arrays.ts';
import type { ByteString } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import type { Work } from '../../base/work.ts';
import type {
  GetRequest,
  RevisionFilter,
  ScanRequest,
} from '../../protocol/generated/keelson_keys.ts';
import { MAX_RESPONSE_BYTES } from '../../protocol/limits.ts';
import type { KeyValue, ResponseOf } from '../../protocol/requests.ts';
import { checkReadable } from '../state/history.ts';
import type { Keys, KeyView, StoredKey } from '../state/keys.ts';
import type { Space } from '../state/spaces.ts';
import { countIn, walk } from '../state/walks.ts';
import { foundBytes, Page } from './page.ts';

/** What one response may still hold. */
export class Budget {
  #bytes = 0;

  spend<Entry extends Pick<KeyValue, 'key' | 'value'>>(entry: Entry): Entry {
    this.#bytes += foundBytes(entry);
    if (this.#bytes <= MAX_RESPONSE_BYTES) return entry;
    const problem = `The response would have ${this.#bytes} bytes or more; the limit is ${MAX_RESPONSE_BYTES}`;
    throw new KeelsonError('INVALID_REQUEST', problem);
  }
}

/** The keys as a read finds them: at present, and back to the compaction. */
export interface Readable extends Pick<Keys, 'at' | 'compactRevision' | 'revision' | 'working'> {
  /** In place of `countIn`. */
  readonly countKeys?: Counter;
}

type Counter = typeof countIn;

/** Revision 0 is the present. */
export function viewAt(keys: Readable, revision: number): KeyView {
  if (revision === 0) return keys.working;
  checkReadable(keys, revision);
  return keys.at(revision);
}

export function get(
  keys: Readable,
  space: Space,
  request: GetRequest,
  budget: Budget,
): ResponseOf<'get'> {
  const view = viewAt(keys, request.revision);
  let found: KeyValue[] = [];
  // A key's past can take long to find, so one that is named again is not looked for again.
  const known = request.revision > 0 ? new Map<ByteString, KeyValue | undefined>() : undefined;
  for (const key of request.keys) {
    const entry = known?.has(key) ? known.get(key) : view.find(space, key)?.copy();
    known?.set(key, entry);
    if (entry) found = withItem(found, budget.spend(entry));
  }
  return { type: 'get', found, revision: keys.working.revision };
}

/** `revision` is the one that the response names. */
export function* scan(
  view: KeyView,
  space: Space,
  revision: number,
  request: ScanRequest,
  budget: Budget,
  countKeys: Counter = countIn,
): Work<ResponseOf<'scan'>> {
  const { range, isReversed, countOnly, wantsCount, sortBy, filter } = request;
  const count = wantsCount || countOnly ? yield* countKeys(view, space, range) : 0;
  const page = new Page(request, (key) => view.find(space, key) as StoredKey);
  if (!countOnly) {
    const visit = (stored: StoredKey): boolean =>
      (filter !== undefined && !passes(stored, filter)) || page.offer(stored);
    yield* walk(view, space, range, isReversed && sortBy === 'key', visit);
  }
  const found = (yield* page.finish()).map((entry) => budget.spend(entry));
  return { type: 'scan', found, hasMore: page.hasMore, count, revision };
}

function passes({ revision, createRevision }: KeyValue, filter: RevisionFilter): boolean {
  const isWithin = (value: number, min: number, max: number): boolean =>
    value >= min && (max === 0 || value <= max);
  return (
    isWithin(revision, filter.minRevision, filter.maxRevision) &&
    isWithin(createRevision, filter.minCreateRevision, filter.maxCreateRevision)
  );
}
