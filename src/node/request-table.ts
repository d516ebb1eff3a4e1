import type { RequestId } from './request-id.ts';

// Every replica must forget the same clients at the same entry, so these are not settings.
const MAX_TABLE_BYTES = 16 * 1024 * 1024;
const CLIENT_OVERHEAD_BYTES = 384;
const RESULT_OVERHEAD_BYTES = 96;
/** A full table is cut to this share in one pass, rather than by one client on every write. */
const SHARE_KEPT = 0.9;

/** The table cannot tell whether the write has applied before, so it did not apply it now. */
export const FORGOTTEN: unique symbol = Symbol('forgotten');

export type Outcome<Result> = Result | typeof FORGOTTEN;

interface ClientRecord<Result> {
  /** By sequence: the results that the client may still ask for. */
  readonly results: Map<number, Result>;
  /** The record knows of every write of this client that applied after this index. */
  readonly completeAfterIndex: number;
  oldestPending: number;
  lastIndex: number;
  bytes: number;
}

/**
 * Makes a write apply once, however often it is in the log. It changes only as entries are applied,
 * so it is the same on every replica.
 *
 * When it is full it forgets the clients that have been quiet for longest. A retry that might be of
 * a forgotten write is refused, never applied again.
 */
export class RequestTable<Result> {
  readonly #resultBytes: (result: Result) => number;
  /** The least recently active first. */
  readonly #clients = new Map<string, ClientRecord<Result>>();
  #latest: ClientRecord<Result> | undefined;
  #forgottenThroughIndex = 0;
  #bytes = 0;

  constructor(resultBytes: (result: Result) => number) {
    this.#resultBytes = resultBytes;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** Calls `apply` if the entry at `index` is the write's first appearance. */
  applyOnce(id: RequestId, index: number, apply: () => Result): Outcome<Result> {
    const known = this.#clients.get(id.client);
    if (known?.results.has(id.sequence)) return known.results.get(id.sequence) as Result;
    if (id.sequence < (known?.oldestPending ?? 0)) return FORGOTTEN;
    if (id.sinceIndex < (known?.completeAfterIndex ?? this.#forgottenThroughIndex))
      return FORGOTTEN;

    const result = apply();
    const record = known ?? this.#newRecord();
    this.#markLatest(id.client, record, index);
    record.results.set(id.sequence, result);
    this.#charge(record, this.#weigh(result));
    if (id.oldestPending > record.oldestPending) this.#release(record, id.oldestPending);
    if (this.#bytes > MAX_TABLE_BYTES) this.#forgetQuietClients();
    return result;
  }

  #newRecord(): ClientRecord<Result> {
    const record: ClientRecord<Result> = {
      results: new Map(),
      completeAfterIndex: this.#forgottenThroughIndex,
      oldestPending: 0,
      lastIndex: 0,
      bytes: 0,
    };
    this.#charge(record, CLIENT_OVERHEAD_BYTES);
    return record;
  }

  #markLatest(client: string, record: ClientRecord<Result>, index: number): void {
    record.lastIndex = index;
    if (record === this.#latest) return;
    this.#latest = record;
    this.#clients.delete(client);
    this.#clients.set(client, record);
  }

  /** Results are nearly in order of sequence. One that is not goes a little later. */
  #release(record: ClientRecord<Result>, oldestPending: number): void {
    record.oldestPending = oldestPending;
    for (const [sequence, result] of record.results) {
      if (sequence >= oldestPending) break;
      record.results.delete(sequence);
      this.#charge(record, -this.#weigh(result));
    }
  }

  #forgetQuietClients(): void {
    for (const [client, record] of this.#clients) {
      if (this.#bytes <= MAX_TABLE_BYTES * SHARE_KEPT) break;
      this.#clients.delete(client);
      this.#bytes -= record.bytes;
      this.#forgottenThroughIndex = record.lastIndex;
    }
  }

  #weigh(result: Result): number {
    return RESULT_OVERHEAD_BYTES + this.#resultBytes(result);
  }

  #charge(record: ClientRecord<Result>, bytes: number): void {
    record.bytes += bytes;
    this.#bytes += bytes;
  }
}
