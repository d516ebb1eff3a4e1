import type { Random } from '../platform/random.ts';
import type { RaftOptions } from './options.ts';

/** The least that a leader waits for a commit before it gives way. */
const STALL_TIMEOUTS = 4;
/** A node that has given way stands aside for this many such waits, and campaigns this many timeouts late. */
const STAND_ASIDE = 4;
const MAX_DOUBLINGS = 5;

/** When a node may vote, and when it seeks election. All of it holds across terms and roles. */
export class ElectionTimer {
  readonly #options: RaftOptions;
  readonly #random: Random;
  /** Leader stickiness. It only spares a healthy leader an election, so it may be given up. */
  #stickyUntilMs = 0;
  /** A leader's lease may rest on this, so it is kept whatever becomes of that leader. */
  #promisedUntilMs: number;
  #hurriedUntilMs = 0;
  /** It doubles if the node stalls again soon after. */
  #aside = { forMs: 0, untilMs: Number.NEGATIVE_INFINITY };
  /** How many leaders in a row have stalled, as this node last heard, and the term that it was then invited to. */
  #stalls = { term: 0, count: 0 };

  constructor(options: RaftOptions, random: Random, promisedUntilMs: number) {
    this.#options = options;
    this.#random = random;
    this.#promisedUntilMs = promisedUntilMs;
  }

  get promisedUntilMs(): number {
    return this.#promisedUntilMs;
  }

  refusesVotes(nowMs: number): boolean {
    return nowMs < this.#stickyUntilMs || nowMs < this.#promisedUntilMs;
  }

  /** The leader is known to be gone, so nothing is gained by waiting. */
  isHurried(nowMs: number): boolean {
    return nowMs < this.#hurriedUntilMs;
  }

  /** It has lately stalled as a leader, and lets the others go first. */
  standsAside(nowMs: number): boolean {
    return nowMs < this.#aside.untilMs;
  }

  /** How long a leader waits for a quorum before it gives way, after so many in a row have done so. */
  stallMs(earlierStalls: number): number {
    return this.#firstStallMs * 2 ** Math.min(MAX_DOUBLINGS, earlierStalls);
  }

  heardFromLeader(nowMs: number): void {
    this.#stickyUntilMs = nowMs + this.#options.electionTimeoutMs;
    this.#hurriedUntilMs = 0;
  }

  /** Promises not to vote for a while, and returns how long. */
  promise(nowMs: number): number {
    const { electionTimeoutMs } = this.#options;
    this.#promisedUntilMs = Math.max(this.#promisedUntilMs, nowMs + electionTimeoutMs);
    return electionTimeoutMs;
  }

  leaderGone(nowMs: number): void {
    this.#stickyUntilMs = 0;
    if (this.standsAside(nowMs)) return;
    this.#hurriedUntilMs = Math.max(nowMs, this.#promisedUntilMs) + this.#options.electionTimeoutMs;
  }

  invited(term: number, stalls: number): void {
    this.#stalls = { term, count: stalls };
  }

  /** How many leaders in a row stalled just before this node was elected. */
  stallsBefore(term: number, nowMs: number): number {
    // One that is elected although it stands aside follows its own stall: no other could lead.
    return this.#stalls.term === term || this.standsAside(nowMs) ? this.#stalls.count : 0;
  }

  /** This node is the last of so many leaders in a row to stall. */
  stalled(nowMs: number, stalls: number): void {
    this.#stalls = { term: 0, count: stalls };
    const leastMs = STAND_ASIDE * this.#firstStallMs;
    const isRepeat = nowMs < this.#aside.untilMs + this.#aside.forMs;
    const forMs = Math.min(
      isRepeat ? 2 * this.#aside.forMs : leastMs,
      leastMs * 2 ** MAX_DOUBLINGS,
    );
    this.#aside = { forMs, untilMs: nowMs + forMs };
  }

  /** A vote takes two flushes and a round trip, so from here on it gets the usual time. */
  electionBegan(): void {
    this.#hurriedUntilMs = 0;
  }

  drawDeadlineMs(nowMs: number): number {
    const { electionTimeoutMs, heartbeatMs } = this.#options;
    const leastMs = this.isHurried(nowMs) ? heartbeatMs : electionTimeoutMs;
    const asideMs = this.standsAside(nowMs) ? STAND_ASIDE * electionTimeoutMs : 0;
    return Math.max(nowMs + leastMs + asideMs, this.#promisedUntilMs) + leastMs * this.#random();
  }

  get #firstStallMs(): number {
    return Math.max(this.#options.diskStallMs, STALL_TIMEOUTS * this.#options.electionTimeoutMs);
  }
}
