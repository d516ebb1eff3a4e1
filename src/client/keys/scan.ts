import type { WaitOptions } from '../../base/wait.ts';
import type { ScanRequest } from '../../protocol/generated/keelson_keys.ts';
import { successorOf } from '../../protocol/ranges.ts';
import { type KeyRange, type KeyValue, scanRequest } from '../../protocol/requests.ts';
import { virtualShardOfRange } from '../../protocol/virtual-shards.ts';
import { consistencyArgument, countArgument, invalidArgument } from '../arguments.ts';
import { lostPlace } from '../calls/histories.ts';
import type { Scope } from '../calls/scope.ts';
import type { ReadOptions } from '../options.ts';
import { Entry } from './entry.ts';

const PAGE_BYTES = 512 * 1024;

/** The options of `scan`. */
export interface ScanOptions extends ReadOptions {
  /** At most this many keys. */
  readonly limit?: number | undefined;
  /** From the last key to the first. */
  readonly reverse?: boolean | undefined;
  /** Leave each value empty. */
  readonly keysOnly?: boolean | undefined;
}

/** Reads one range of one shard a page at a time, all at the revision of the first page. */
export class Pager {
  revision: number;
  hasMore = true;
  readonly #scope: Scope;
  readonly #options: ScanOptions;
  readonly #fields: Partial<ScanRequest>;
  #range: KeyRange;
  #left: number;
  /** The client's count of histories at the first page. In another, the same revision is another state. */
  #historyCount: number | undefined;

  constructor(scope: Scope, range: KeyRange, options: ScanOptions, shard: number) {
    this.revision = countArgument('revision', options.revision);
    this.#scope = scope;
    this.#options = options;
    this.#range = range;
    this.#left = countArgument('limit', options.limit) || Number.POSITIVE_INFINITY;
    const { reverse: isReversed = false, keysOnly = false } = options;
    this.#fields = {
      isReversed,
      keysOnly,
      shard,
      pageBytes: PAGE_BYTES,
      consistency: consistencyArgument(options.consistency),
    };
  }

  async next(wait: WaitOptions = this.#options): Promise<readonly KeyValue[]> {
    const [range, { revision }] = [this.#range, this];
    const limit = Number.isFinite(this.#left) ? this.#left : 0;
    const isContinued = revision > 0 && !this.#options.revision;
    const page = await this.#scope
      .call(scanRequest(range, { ...this.#fields, revision, limit, isContinued }), wait)
      .finally(() => this.#checkHistory());
    const last = page.found.at(-1)?.key;
    this.revision ||= page.revision;
    this.#left -= page.found.length;
    this.hasMore = page.hasMore && this.#left > 0;
    if (last !== undefined)
      this.#range = this.#options.reverse
        ? { ...range, end: last }
        : { ...range, start: successorOf(last) };
    return page.found;
  }

  #checkHistory(): void {
    const count = this.#scope.context.channel.histories?.count;
    this.#historyCount ??= count;
    if (count !== this.#historyCount) throw lostPlace('scan');
  }
}

/**
 * The shards that a request for a range goes to. 0 leaves the choice to the node: a plain store has
 * no other, and a range under one tag is in one shard.
 */
export function shardsOf(scope: Scope, range: KeyRange, revision?: number): number[] {
  const { shards } = scope.context.channel;
  if (shards === 0 || virtualShardOfRange(scope.storedRange(range)) !== undefined) return [0];
  if (revision === undefined) return Array.from({ length: shards }, (_, at) => at + 1);
  throw invalidArgument(
    'Each shard has revisions of its own, so a revision needs one key, or a prefix with a whole {tag}',
  );
}

interface Source {
  readonly pager: Pager;
  page: readonly KeyValue[];
  at: number;
}

/** The keys of a range in byte order. Nothing is read until it is iterated. */
export class Scan implements AsyncIterable<Entry> {
  readonly #entries: AsyncGenerator<Entry>;
  readonly #pagers: readonly Pager[];

  /** @internal */
  constructor(scope: Scope, range: KeyRange, options: ScanOptions) {
    this.#pagers = shardsOf(scope, range, options.revision).map(
      (shard) => new Pager(scope, range, options, shard),
    );
    this.#entries = merge(this.#pagers, options);
  }

  /** The revision that every page is read at. Known once iteration has begun, even if it finds no key. */
  get revision(): number | undefined {
    return (this.#pagers.length === 1 && this.#pagers[0]?.revision) || undefined;
  }

  [Symbol.asyncIterator](): AsyncIterator<Entry> {
    return this.#entries;
  }

  /** Reads all that is left. */
  async toArray(): Promise<Entry[]> {
    const entries: Entry[] = [];
    for await (const entry of this) entries.push(entry);
    return entries;
  }
}

async function* merge(
  pagers: readonly Pager[],
  { limit = Number.POSITIVE_INFINITY, reverse = false }: ScanOptions,
): AsyncGenerator<Entry> {
  const sources: Source[] = pagers.map((pager) => ({ pager, page: [], at: 0 }));
  const isDry = ({ pager, page, at }: Source): boolean => at === page.length && pager.hasMore;
  const refill = async (source: Source): Promise<void> => {
    Object.assign(source, { page: await source.pager.next(), at: 0 });
  };
  for (let count = 0; count < limit; count++) {
    if (sources.some(isDry)) await Promise.all(sources.filter(isDry).map(refill));
    let best: { source: Source; entry: KeyValue } | undefined;
    for (const source of sources) {
      const entry = source.page[source.at];
      if (entry && (!best || entry.key < best.entry.key !== reverse)) best = { source, entry };
    }
    if (!best) return;
    best.source.at++;
    yield new Entry(best.entry);
  }
}
