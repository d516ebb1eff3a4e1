import { type ByteString, NO_BYTES } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import { FOREVER, type WaitOptions } from '../../base/wait.ts';
import type { Event } from '../../protocol/generated/keelson_keys.ts';
import { changesRequest, type KeyValue } from '../../protocol/requests.ts';
import { lostPlace } from '../calls/histories.ts';
import type { Scope } from '../calls/scope.ts';
import { Pager } from '../keys/scan.ts';
import type { Selection } from '../keys/targets.ts';
import { hasCode, persist } from './persist.ts';

export const DEFAULT_COPY_BYTES: number = 256 * 1024 * 1024;
/** About what an entry takes on the heap, beside its key and value. */
const ENTRY_BYTES = 160;
const BATCH_EVENTS = 1000;

/** The leader is asked for its revision about this often, since the node that tells of changes may lag. */
const CHECK_MS = 1000;
/** A node that has not answered by then is gone, or has no leader. */
const ANSWER_MS = 2500;
/** A copy that is current has every write that was acknowledged longer ago than this. */
const CURRENT_MS = 4000;

/** The copies of one range's shards share a limit. */
export interface Room {
  readonly maxBytes: number;
  bytes: number;
}

export interface CopySetup {
  readonly scope: Scope;
  readonly selection: Selection;
  readonly shard: number;
  readonly room: Room;
  /** Told each time that the copy has moved on, perhaps with no change. */
  changed(events: readonly Event[]): void;
}

/** One shard's part of a range, held in memory. It moves only from one whole revision to another. */
export class RangeCopy {
  /** In the order of their creation. */
  entries: Map<ByteString, KeyValue> = new Map();
  revision = 0;
  /** The last failure since it was current. */
  error: KeelsonError | undefined;
  readonly #setup: CopySetup;
  #bytes = 0;
  /** Where its next changes begin. Undefined if it must be read afresh. */
  #place: { readonly fromRevision: number; readonly skip: number } | undefined;
  /** The first changes of a revision whose others are still to come. */
  #partial: Event[] = [];
  #historyCount: number | undefined;
  #currentUntilMs = Number.NEGATIVE_INFINITY;

  constructor(setup: CopySetup) {
    this.#setup = setup;
  }

  get isCurrent(): boolean {
    return this.#nowMs < this.#currentUntilMs && !this.#isOfOtherHistory;
  }

  /** Resolves once it has all that was written before the call. */
  async catchUp(wait: WaitOptions): Promise<void> {
    const { scope, selection, shard } = this.#setup;
    const askedAtMs = this.#nowMs;
    const present = await scope.call(
      changesRequest(selection.range, { shard, maxEvents: 1 }),
      wait,
    );
    if (!this.#place || this.#isOfOtherHistory) await this.#load(wait);
    // With no wait at all, a node that lags would be asked in a tight loop.
    while (this.revision < present.revision) await this.#poll(1, wait);
    this.#currentUntilMs = askedAtMs + CURRENT_MS;
    this.error = undefined;
  }

  /** Keeps it up to date. It ends only by failing: at an abort, or with an error that is not retried. */
  async follow(signal: AbortSignal, isRetried: (error: unknown) => boolean): Promise<never> {
    const step = (ended: AbortSignal): Promise<void> =>
      this.#step(ended).catch((error: KeelsonError) => {
        this.#currentUntilMs = Number.NEGATIVE_INFINITY;
        if (!ended.aborted) this.error = error;
        throw error;
      });
    try {
      for (;;) await persist(this.#setup.scope, signal, step, isRetried);
    } finally {
      this.#currentUntilMs = Number.NEGATIVE_INFINITY;
    }
  }

  get #nowMs(): number {
    return this.#setup.scope.context.platform.clock.monotonicMs();
  }

  get #isOfOtherHistory(): boolean {
    return this.#historyCount !== this.#setup.scope.context.channel.histories?.count;
  }

  async #step(signal: AbortSignal): Promise<void> {
    if (!this.isCurrent) return this.catchUp({ ...FOREVER, signal });
    const wait = { signal, timeoutMs: ANSWER_MS };
    for (const endMs = this.#nowMs + CHECK_MS; this.#nowMs < endMs; )
      await this.#poll(Math.max(1, Math.ceil(endMs - this.#nowMs)), wait);
    await this.catchUp(wait);
  }

  async #poll(waitMs: number, wait: WaitOptions): Promise<void> {
    const { scope, selection, shard } = this.#setup;
    const fields = { ...this.#place, waitMs, maxEvents: BATCH_EVENTS, shard };
    try {
      const answer = await scope.call(changesRequest(selection.range, fields), wait);
      const { events, nextRevision, nextSkip, revision } = answer;
      this.#checkHistory();
      this.#place = { fromRevision: nextRevision, skip: nextSkip };
      this.revision = Math.max(this.revision, Math.min(revision, nextRevision - 1));
      for (const event of events) if (this.#includes(event.entry)) this.#partial.push(event);
      const whole = this.#partial.findIndex(({ entry }) => entry.revision >= nextRevision);
      this.#apply(this.#partial.splice(0, whole < 0 ? this.#partial.length : whole));
      this.#checkRoom(this.#bytes);
    } catch (error) {
      if (hasCode(error, 'COMPACTED', 'QUOTA_EXCEEDED')) this.#place = undefined;
      throw error;
    }
  }

  /** The old entries stay until the new ones are whole. */
  async #load(wait: WaitOptions): Promise<void> {
    const { scope, selection, shard } = this.#setup;
    const pager = new Pager(scope, selection.range, { consistency: 'linearizable' }, shard);
    const found: KeyValue[] = [];
    let bytes = 0;
    this.#place = undefined;
    this.#historyCount = scope.context.channel.histories?.count;
    while (pager.hasMore) {
      for (const entry of await pager.next(wait)) {
        if (!this.#includes(entry)) continue;
        found.push(entry);
        bytes += bytesOf(entry);
      }
      this.#checkHistory();
      this.#checkRoom(bytes);
    }
    found.sort((one, other) => one.createRevision - other.createRevision);
    const before = this.entries;
    this.entries = new Map(found.map((entry) => [entry.key, entry]));
    this.revision = pager.revision;
    this.#place = { fromRevision: pager.revision + 1, skip: 0 };
    this.#partial = [];
    this.#grow(bytes - this.#bytes);
    this.#setup.changed(differences(before, this.entries, pager.revision));
  }

  #apply(events: readonly Event[]): void {
    const applied = events.map(({ entry }) => {
      const previous = this.entries.get(entry.key);
      const isDeleted = entry.version === 0;
      if (isDeleted) this.entries.delete(entry.key);
      else this.entries.set(entry.key, entry);
      this.#grow((isDeleted ? 0 : bytesOf(entry)) - (previous ? bytesOf(previous) : 0));
      return { entry, previous };
    });
    this.#setup.changed(applied);
  }

  #includes({ key }: KeyValue): boolean {
    return this.#setup.selection.includes?.(key) ?? true;
  }

  #grow(bytes: number): void {
    this.#bytes += bytes;
    this.#setup.room.bytes += bytes;
  }

  #checkRoom(ownBytes: number): void {
    const { bytes, maxBytes } = this.#setup.room;
    if (bytes - this.#bytes + ownBytes <= maxBytes) return;
    const problem = `A copy of the range would take more than ${maxBytes} bytes (maxBytes)`;
    throw new KeelsonError('QUOTA_EXCEEDED', problem);
  }

  #checkHistory(): void {
    if (this.#isOfOtherHistory) throw lostPlace('copy');
  }
}

function bytesOf({ key, value }: KeyValue): number {
  return ENTRY_BYTES + key.length + value.length;
}

/** The changes that lead from one state to another. Those that were missed have no revision but the last. */
function differences(
  before: ReadonlyMap<ByteString, KeyValue>,
  after: ReadonlyMap<ByteString, KeyValue>,
  revision: number,
): Event[] {
  const events: Event[] = [];
  for (const entry of after.values()) {
    const previous = before.get(entry.key);
    if (previous?.revision !== entry.revision || previous.value !== entry.value)
      events.push({ entry, previous });
  }
  for (const previous of before.values())
    if (!after.has(previous.key))
      events.push({ entry: { ...previous, value: NO_BYTES, version: 0, revision }, previous });
  return events.sort((one, other) => one.entry.revision - other.entry.revision);
}
