import { type ByteString, inByteOrder, NO_BYTES } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import type { Work } from '../../base/work.ts';
import { MAX_RESPONSE_BYTES } from '../../protocol/limits.ts';
import type { KeyValue } from '../../protocol/requests.ts';
import type { SinkingScan } from '../../protocol/service.ts';
import type { StoredKey } from '../state/keys.ts';

/** Counted for each key in a response, so that a limit in bytes also bounds tiny keys. */
const FOUND_OVERHEAD_BYTES = 32;

export function foundBytes({ key, value }: Pick<KeyValue, 'key' | 'value'>): number {
  return FOUND_OVERHEAD_BYTES + key.length + value.length;
}

const BYTES_AS_COSTLY_AS_A_KEY = 8192;
/** Of a value that is sorted by, this much is copied. The rest is compared where it lies. */
const SORTED_PREFIX_BYTES = 64;

/** A key that may be on a sorted page. Its value stays in the store. */
interface Candidate {
  readonly key: ByteString;
  readonly rank: string | number;
  readonly bytes: number;
}

/** Gathers the keys that a scan gives. It holds about two pages at most, however many it is offered. */
export class Page {
  hasMore = false;
  readonly #request: SinkingScan;
  readonly #find: (key: ByteString) => StoredKey;
  readonly #maxCount: number;
  readonly #maxBytes: number;
  readonly #found: KeyValue[] = [];
  #candidates: Candidate[] = [];
  #count = 0;
  #bytes = 0;

  /** `find` looks up a key that was offered. */
  constructor(request: SinkingScan, find: (key: ByteString) => StoredKey) {
    this.#request = request;
    this.#find = find;
    this.#maxCount = request.limit || Number.POSITIVE_INFINITY;
    const holdsNothing = request.sink && request.sortBy === 'key';
    this.#maxBytes = Math.min(
      request.pageBytes || Number.POSITIVE_INFINITY,
      holdsNothing ? Number.POSITIVE_INFINITY : MAX_RESPONSE_BYTES + 1,
    );
    request.sink?.clear();
  }

  /** False once no later key could be on the page. */
  offer(stored: StoredKey): boolean {
    const { keysOnly, sink, sortBy } = this.#request;
    const { key } = stored;
    const bytes = FOUND_OVERHEAD_BYTES + key.length + (keysOnly || sink ? 0 : stored.valueLength);
    if (sortBy === 'key') {
      this.hasMore = this.#holds(1);
      if (this.hasMore) return false;
      this.#show(stored);
    } else {
      const rank = sortBy === 'value' ? stored.valuePrefix(SORTED_PREFIX_BYTES) : stored[sortBy];
      this.#candidates.push({ key, rank, bytes });
    }
    this.#charge(bytes);
    if (sortBy !== 'key' && this.#holds(2)) this.#sortAndCut();
    return true;
  }

  *finish(): Work<KeyValue[]> {
    if (this.#request.sortBy === 'key') return this.#found;
    this.#sortAndCut();
    if (this.#request.sink && this.#bytes > MAX_RESPONSE_BYTES) {
      const problem = `The keys of a sorted range have over ${MAX_RESPONSE_BYTES} bytes; give a limit, or sort by key`;
      throw new KeelsonError('INVALID_REQUEST', problem);
    }
    for (const { key } of this.#candidates) {
      const stored = this.#find(key);
      const cost = 1 + stored.valueLength / BYTES_AS_COSTLY_AS_A_KEY;
      this.#show(stored);
      yield cost;
    }
    return this.#found;
  }

  #show(stored: StoredKey): void {
    const { keysOnly, sink } = this.#request;
    if (sink) sink.add(stored, !keysOnly);
    else this.#found.push(keysOnly ? withoutValue(stored) : stored.copy());
  }

  #holds(pages: number): boolean {
    return this.#count >= pages * this.#maxCount || this.#bytes >= pages * this.#maxBytes;
  }

  #charge(bytes: number): void {
    this.#count++;
    this.#bytes += bytes;
  }

  /** Keys that tie stay in byte order. */
  #sortAndCut(): void {
    const sign = this.#request.isReversed ? -1 : 1;
    const sorted = this.#candidates.sort((a, b) => sign * this.#compare(a, b));
    this.#count = this.#bytes = 0;
    for (const { bytes } of sorted) if (!this.#holds(1)) this.#charge(bytes);
    this.#candidates = sorted.slice(0, this.#count);
    this.hasMore ||= this.#count < sorted.length;
  }

  #compare(a: Candidate, b: Candidate): number {
    if (a.rank !== b.rank) return a.rank < b.rank ? -1 : 1;
    const isCut = typeof a.rank === 'string' && a.rank.length === SORTED_PREFIX_BYTES;
    return isCut ? inByteOrder(this.#find(a.key).value, this.#find(b.key).value) : 0;
  }
}

function withoutValue(entry: KeyValue): KeyValue {
  const { key, revision, createRevision, version, lease, expiresAtMs } = entry;
  return { key, value: NO_BYTES, revision, createRevision, version, lease, expiresAtMs };
}
