import type { Frozen, Keys } from '../state/keys.ts';

/** For this long after a watcher last read it, a history is held. */
const HOLD_MS = 10_000;
const MAX_HELD = 16;

interface Held extends Frozen {
  readonly since: number;
  readonly bytes: number;
  untilMs: number;
}

/**
 * A revision that is as large as the whole history is compacted at once, and takes all before it
 * along. This keeps such histories on one node while its watchers work through them.
 */
export class HeldHistories {
  /** The oldest first. */
  #held: Held[] = [];

  get isEmpty(): boolean {
    return this.#held.length === 0;
  }

  /** Holds the history as it is now. Earlier ones give way, if all would be over `maxBytes`. */
  hold(keys: Keys, maxBytes: number, nowMs: number): void {
    const { compactRevision: since, historyBytes: bytes, revision } = keys;
    const held = this.#held;
    held.push({ ...keys.freeze(revision, since), since, bytes, untilMs: nowMs + HOLD_MS });
    const heldBytes = (): number => held.reduce((sum, each) => sum + each.bytes, 0);
    while (held.length > MAX_HELD || (held.length > 1 && heldBytes() > maxBytes))
      held.shift()?.release();
  }

  /** One that has a revision. The watcher will come to the later ones next, so they are kept too. */
  find(revision: number, nowMs: number): Frozen | undefined {
    const at = this.#held.findIndex(
      ({ since, view }) => since <= revision && revision <= view.revision,
    );
    if (at >= 0) for (const held of this.#held.slice(at)) held.untilMs = nowMs + HOLD_MS;
    return this.#held[at];
  }

  releaseUnused(nowMs: number): void {
    for (const { release, untilMs } of this.#held) if (untilMs <= nowMs) release();
    this.#held = this.#held.filter(({ untilMs }) => untilMs > nowMs);
  }
}
