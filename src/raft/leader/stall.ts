import type { Context } from '../context.ts';
import { hasQuorum } from '../quorum.ts';
import type { Commitment } from './commitment.ts';
import type { Heartbeats } from './heartbeats.ts';

/** By then the writes that an earlier leader stalled on have been sent again. */
const RETRY_TIMEOUTS = 2;

/** Heartbeats keep the followers from electing, even if nothing else gets through. This notices that. */
export class Stall {
  readonly #context: Context;
  readonly #commitment: Commitment;
  readonly #heartbeats: Heartbeats;
  readonly #ledSinceMs: number;
  #earlier: number;

  constructor(context: Context, commitment: Commitment, heartbeats: Heartbeats) {
    const { election, nowMs, term } = context;
    this.#context = context;
    this.#commitment = commitment;
    this.#heartbeats = heartbeats;
    this.#ledSinceMs = nowMs;
    this.#earlier = election.stallsBefore(term, nowMs);
  }

  /** How many leaders in a row have stalled, if this one should now give way. Otherwise 0. */
  check(): number {
    const { election, id, log, nowMs, options } = this.#context;
    const hasSettled = nowMs - this.#ledSinceMs >= RETRY_TIMEOUTS * options.electionTimeoutMs;
    if (hasSettled && this.#commitment.isPrompt) this.#earlier = 0;
    const overdueMs = Math.max(this.#commitment.overdueMs, this.#heartbeats.overdueMs);
    if (overdueMs < election.stallMs(this.#earlier)) return 0;
    // Those that do not answer us may still reach the others, so they count.
    if (!hasQuorum(log.membership, (voter) => voter !== id)) return 0;
    election.stalled(nowMs, this.#earlier + 1);
    return this.#earlier + 1;
  }
}
