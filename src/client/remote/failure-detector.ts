import type { Clock, Timer } from '../../platform/clock.ts';

/** A node is suspected after this many checks, which together take a third of the shortest deadline. */
const CHECKS_BEFORE_SUSPICION = 4;
const CHECKS_PER_DEADLINE = 3 * CHECKS_BEFORE_SUSPICION;
const CHECK_INTERVAL_MS = { min: 25, max: 375 };
/** A short deadline sets the pace for this long after the last call that had it. */
const DEADLINE_MEMORY_MS = 10_000;
const GIVE_UP_MS = 3000;

export interface DetectorListener {
  /** Whether the node owes an answer. An idle connection is not checked. */
  isWaiting(): boolean;
  ping(): void;
  /** `isSuspect` has changed. */
  changed(): void;
  giveUp(): void;
}

/**
 * Notices a node that has gone silent: one that is frozen, or cut off with no reset. Silence is
 * counted in checks and not in time, so that a blocked event loop here is not held against the node.
 */
export class FailureDetector {
  readonly #clock: Clock;
  readonly #listener: DetectorListener;
  #intervalMs = CHECK_INTERVAL_MS.max;
  #paceLeftMs = 0;
  #silentChecks = 0;
  #silentMs = 0;
  #isSuspect = false;
  #timer: Timer;

  constructor(clock: Clock, listener: DetectorListener) {
    this.#clock = clock;
    this.#listener = listener;
    this.#timer = this.#checkLater();
  }

  /** The node has been silent for so long that calls would do better elsewhere. */
  get isSuspect(): boolean {
    return this.#isSuspect;
  }

  /** A call with this deadline has been sent. */
  sent(timeoutMs: number): void {
    const intervalMs = Math.max(CHECK_INTERVAL_MS.min, timeoutMs / CHECKS_PER_DEADLINE);
    if (intervalMs > this.#intervalMs) return;
    this.#paceLeftMs = DEADLINE_MEMORY_MS;
    if (intervalMs === this.#intervalMs) return;
    this.#intervalMs = intervalMs;
    this.#timer.cancel();
    this.#timer = this.#checkLater();
  }

  heard(): void {
    this.#silentChecks = this.#silentMs = 0;
    if (this.#isSuspect) this.#setSuspect(false);
  }

  stop(): void {
    this.#timer.cancel();
  }

  #checkLater(): Timer {
    return this.#clock.after(this.#intervalMs, () => this.#check());
  }

  #check(): void {
    const elapsedMs = this.#intervalMs;
    this.#paceLeftMs -= elapsedMs;
    if (this.#paceLeftMs <= 0) this.#intervalMs = CHECK_INTERVAL_MS.max;
    this.#timer = this.#checkLater();
    // Once it has been pinged, the node owes an answer even if every call has timed out.
    if (this.#silentChecks < 2 && !this.#listener.isWaiting()) {
      this.#silentChecks = this.#silentMs = 0;
      return;
    }
    this.#silentChecks++;
    this.#silentMs += elapsedMs;
    if (this.#silentMs >= GIVE_UP_MS) this.#listener.giveUp();
    else if (this.#silentChecks === 2) this.#listener.ping();
    else if (this.#silentChecks === CHECKS_BEFORE_SUSPICION) this.#setSuspect(true);
  }

  #setSuspect(isSuspect: boolean): void {
    this.#isSuspect = isSuspect;
    this.#listener.changed();
  }
}
