import { NO_BYTES } from '../../base/byte-string.ts';
import type { ScanRequest } from '../../protocol/generated/keelson_keys.ts';
import { MAX_RESPONSE_BYTES } from '../../protocol/limits.ts';
import type { KeyValue } from '../../protocol/requests.ts';
import type { StoredKey } from '../state/keys.ts';

/** Counted for each key in a response, so that a limit in bytes also bounds tiny keys. */
const FOUND_OVERHEAD_BYTES = 32;

export function foundBytes({ key, value }: KeyValue): number {
  return FOUND_OVERHEAD_BYTES + key.length + value.length;
}

/** Gathers the keys that a scan gives. It holds about two pages at most, however many it is offered. */
export class Page {
  hasMore = false;
  readonly #request: ScanRequest;
  readonly #maxCount: number;
  readonly #maxBytes: number;
  #entries: KeyValue[] = [];
  #bytes = 0;

  constructor(request: ScanRequest) {
    this.#request = request;
    this.#maxCount = request.limit || Number.POSITIVE_INFINITY;
    this.#maxBytes = Math.min(
      request.pageBytes || Number.POSITIVE_INFINITY,
      MAX_RESPONSE_BYTES + 1,
    );
  }

  /** False once no later key could be on the page. */
  offer(stored: StoredKey): boolean {
    const { keysOnly, sortBy } = this.#request;
    if (sortBy === 'key' && this.#holds(1)) {
      this.hasMore = true;
      return false;
    }
    this.#add(keysOnly && sortBy !== 'value' ? withoutValue(stored) : stored.copy());
    if (sortBy !== 'key' && this.#holds(2)) this.#sortAndCut();
    return true;
  }

  finish(): KeyValue[] {
    const { keysOnly, sortBy } = this.#request;
    if (sortBy !== 'key') this.#sortAndCut();
    return keysOnly && sortBy === 'value' ? this.#entries.map(withoutValue) : this.#entries;
  }

  #holds(pages: number): boolean {
    return this.#entries.length >= pages * this.#maxCount || this.#bytes >= pages * this.#maxBytes;
  }

  #add(entry: KeyValue): void {
    this.#entries.push(entry);
    this.#bytes += foundBytes(entry) - (this.#request.keysOnly ? entry.value.length : 0);
  }

  /** Keys that tie stay in byte order. */
  #sortAndCut(): void {
    const { isReversed, sortBy } = this.#request;
    const sign = isReversed ? -1 : 1;
    const sorted = this.#entries.sort(
      (a, b) => sign * (a[sortBy] < b[sortBy] ? -1 : Number(a[sortBy] > b[sortBy])),
    );
    [this.#entries, this.#bytes] = [[], 0];
    for (const entry of sorted) if (!this.#holds(1)) this.#add(entry);
    this.hasMore ||= this.#entries.length < sorted.length;
  }
}

function withoutValue(entry: KeyValue): KeyValue {
  const { key, revision, createRevision, version, lease, expiresAtMs } = entry;
  return { key, value: NO_BYTES, revision, createRevision, version, lease, expiresAtMs };
}
