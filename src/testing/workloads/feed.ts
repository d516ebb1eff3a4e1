// The model behind the watch workload. Each write puts both keys of the feed, so their versions
// number the events: version 1 of the first key, version 1 of the second, version 2 of the first.
import type { ProgressEvent, WatchEvent } from '../../client/watch/events.ts';
import { Violation } from '../violation.ts';
import type { Dice } from '../world/seeded-random.ts';

/** The tag keeps the feed in one shard. */
export const FEED_PREFIX = '{feed}/';
export const FEED_KEYS = [`${FEED_PREFIX}a`, `${FEED_PREFIX}b`] as const;

/** The revision of each version, as far as any writer or watcher has been told. */
export class Feed {
  readonly #revisions = new Map<number, number>();
  #latestVersion = 0;

  learn(version: number, revision: number): void {
    const known = this.#revisions.get(version) ?? revision;
    if (known !== revision) {
      const detail = `Version ${version} of the feed had revision ${known}, and now has ${revision}`;
      throw new Violation('watches show only what was committed', detail);
    }
    this.#revisions.set(version, revision);
    this.#latestVersion = Math.max(this.#latestVersion, version);
  }

  /** A version from the recent past, if the one that the dice name is known. */
  pick(dice: Dice): { readonly version: number; readonly revision: number } | undefined {
    const version = this.#latestVersion + 1 - Math.floor(dice.spread(1, 50));
    const revision = this.#revisions.get(version);
    return revision === undefined ? undefined : { version, revision };
  }
}

/** Checks what one watcher is given. */
export class FeedReader {
  readonly #feed: Feed;
  /** The first version that it is given, once that is known. */
  #firstVersion: number | undefined;
  #latestStart = Number.POSITIVE_INFINITY;
  readonly #isInitial: boolean;
  #events = 0;
  /** Every change through this revision has been promised as delivered. */
  #progressRevision = 0;

  constructor(feed: Feed, isInitial: boolean, firstVersion: number | undefined) {
    this.#feed = feed;
    this.#isInitial = isInitial;
    this.#firstVersion = firstVersion;
  }

  /** The last version of which it has had both events. */
  get version(): number {
    return (this.#firstVersion ?? 1) + Math.floor(this.#events / FEED_KEYS.length) - 1;
  }

  /** This version was written after the watch was open. */
  mustSee(version: number): void {
    this.#latestStart = Math.min(this.#latestStart, version);
  }

  /** Gives what is wrong with the item, if anything is. */
  take(item: WatchEvent | ProgressEvent): string | undefined {
    if (item.type === 'progress') {
      this.#progressRevision = Math.max(this.#progressRevision, item.revision);
      return undefined;
    }
    const { key, revision, entry, previous } = item;
    const version = entry?.version ?? 0;
    const given = `A watcher was given version ${version} of ${key}`;
    this.#feed.learn(version, revision);
    this.#firstVersion ??= version;
    const [dueKey, dueVersion] = [FEED_KEYS[this.#events % FEED_KEYS.length], this.version + 1];
    const isPresentState = this.#isInitial && this.#events < FEED_KEYS.length;
    this.#events++;

    if (key !== dueKey || version !== dueVersion)
      return `${given}, where ${dueVersion} of ${dueKey} was due`;
    if (this.#firstVersion > this.#latestStart) {
      return `A watcher began at version ${this.#firstVersion}, though it was open before ${this.#latestStart}`;
    }
    if (revision <= this.#progressRevision) {
      return `${given}, of revision ${revision}, after a notice of progress through ${this.#progressRevision}`;
    }
    if (isPresentState || (previous?.version ?? 0) === version - 1) return undefined;
    return `${given}, with version ${previous?.version} as the one before`;
  }
}
