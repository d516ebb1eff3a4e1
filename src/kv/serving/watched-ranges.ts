import type { ByteString } from '../../base/byte-string.ts';
import type { KeyRange } from '../../protocol/requests.ts';
import type { Space } from '../state/spaces.ts';
import type { Poll } from './poll.ts';
import { RangeIndex } from './range-index.ts';

/** For this long after its last poll, a range is still followed. */
const IDLE_MS = 10_000;
const MAX_IDLE_BYTES = 16 * 1024 * 1024;
const RANGE_OVERHEAD_BYTES = 512;

export interface WatchedRange {
  readonly name: string;
  readonly space: Space;
  readonly range: KeyRange;
  /** Those that wait for its next change. */
  readonly polls: Set<Poll>;
  /** No key in it has changed after this revision. */
  changedAt: number;
  /** Nor between these two, which lie on either side of the compaction or soon may. */
  quiet: readonly [after: number, before: number] | undefined;
  askedAtMs: number;
}

/**
 * The ranges that watchers ask about. Each is followed between two polls too, so a watcher whose
 * range was quiet meanwhile needs no history, however much else was written and compacted.
 */
export class WatchedRanges {
  readonly #index = new RangeIndex<WatchedRange>();
  readonly #byName = new Map<string, WatchedRange>();
  /** Those with no poll, the longest idle first. */
  readonly #idle = new Set<WatchedRange>();
  #idleBytes = 0;

  get isEmpty(): boolean {
    return this.#index.isEmpty;
  }

  /** `revision` is the store's. The caller then adds a poll to the range, or lets it `rest`. */
  use(space: Space, range: KeyRange, revision: number): WatchedRange {
    const { start, end } = range;
    const name = `${space} ${start.length} ${end?.length} ${start}${end}`;
    const known = this.#byName.get(name);
    if (known) {
      this.#endRest(known);
      return known;
    }
    const polls = new Set<Poll>();
    const watched = {
      name,
      space,
      range,
      polls,
      changedAt: revision,
      quiet: undefined,
      askedAtMs: 0,
    };
    this.#byName.set(name, watched);
    this.#index.add(watched);
    return watched;
  }

  rest(watched: WatchedRange, nowMs: number): void {
    if (watched.polls.size > 0) return;
    watched.askedAtMs = nowMs;
    this.#idle.add(watched);
    this.#idleBytes += bytesOf(watched);
    if (this.#idleBytes > MAX_IDLE_BYTES) this.forgetIdle(nowMs);
  }

  forgetIdle(nowMs: number): void {
    for (const watched of this.#idle) {
      if (nowMs - watched.askedAtMs < IDLE_MS && this.#idleBytes <= MAX_IDLE_BYTES) return;
      this.#endRest(watched);
      this.#byName.delete(watched.name);
      this.#index.delete(watched);
    }
  }

  forEachHolding(space: Space, key: ByteString, visit: (watched: WatchedRange) => void): void {
    this.#index.forEachHolding(key, (watched) => {
      if (watched.space === space) visit(watched);
    });
  }

  #endRest(watched: WatchedRange): void {
    if (this.#idle.delete(watched)) this.#idleBytes -= bytesOf(watched);
  }
}

/** A key in the range has changed in the store's newest revision. */
export function noteChange(watched: WatchedRange, revision: number, compactRevision: number): void {
  const { changedAt, quiet } = watched;
  if (changedAt === revision) return;
  if (changedAt < compactRevision || !quiet || quiet[1] < compactRevision)
    watched.quiet = [changedAt, revision];
  watched.changedAt = revision;
}

/** From this revision on, the first that may have changed the range. */
export function firstChangeFrom({ changedAt, quiet }: WatchedRange, revision: number): number {
  if (revision > changedAt) return Number.POSITIVE_INFINITY;
  return quiet && quiet[0] < revision ? Math.max(revision, quiet[1]) : revision;
}

function bytesOf({ name }: WatchedRange): number {
  return RANGE_OVERHEAD_BYTES + 2 * name.length;
}
