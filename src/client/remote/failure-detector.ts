import type { Clock, Timer } from '../../platform/clock.ts';

/** A node is pinged after two silent checks, and counts as quiet after four. */
const CHECKS_BEFORE = { ping: 2, quiet: 4 };
/** It is suspected after a third of the shortest deadline, within these bounds. */
const PATIENCE_MS = { min: 100, max: 1500 };
/** While calls with a deadline are made, checks come at least this often. */
const BRISK_INTERVAL_MS = 125;
const SLOW_INTERVAL_MS = PATIENCE_MS.max / CHECKS_BEFORE.quiet;
/** A short deadline sets the pace for this long after the last call that had it. */
const DEADLINE_MEMORY_MS = 10_000;
const GIVE_UP_MS = 3000;

/** A `quiet` node is worth asking its peers about. Calls to a `suspect` one would do better elsewhere. */
export type Liveness = 'answers' | 'quiet' | 'suspect';

export interface DetectorListener {
  /** Whether the node owes an answer. An idle connection is not checked. */
  isWaiting(): boolean;
  ping(): void;
  /** `state` has changed. */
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
  #intervalMs = SLOW_INTERVAL_MS;
  #patienceMs = PATIENCE_MS.max;
  #paceLeftMs = 0;
  #silentChecks = 0;
  #silentMs = 0;
  #state: Liveness = 'answers';
  #timer: Timer;

  constructor(clock: Clock, listener: DetectorListener) {
    this.#clock = clock;
    this.#listener = listener;
    this.#timer = this.#checkLater();
  }

  get state(): Liveness {
    return this.#state;
  }

  /** A call with this deadline has been sent. */
  sent(timeoutMs: number): void {
    const patienceMs = Math.min(PATIENCE_MS.max, Math.max(PATIENCE_MS.min, timeoutMs / 3));
    if (patienceMs > this.#patienceMs || timeoutMs === Number.POSITIVE_INFINITY) return;
    this.#patienceMs = patienceMs;
    this.#paceLeftMs = DEADLINE_MEMORY_MS;
    const intervalMs = Math.min(BRISK_INTERVAL_MS, patienceMs / CHECKS_BEFORE.quiet);
    if (intervalMs === this.#intervalMs) return;
    this.#intervalMs = intervalMs;
    this.#timer.cancel();
    this.#timer = this.#checkLater();
  }

  heard(): void {
    this.#silentChecks = this.#silentMs = 0;
    this.#become('answers');
  }

  /** Others have shown that the node is not what it last said. It tells no listener. */
  suspect(): void {
    this.#state = 'suspect';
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
    if (this.#paceLeftMs <= 0)
      [this.#intervalMs, this.#patienceMs] = [SLOW_INTERVAL_MS, PATIENCE_MS.max];
    this.#timer = this.#checkLater();
    // Once it has been pinged, the node owes an answer even if every call has timed out.
    if (this.#silentChecks < CHECKS_BEFORE.ping && !this.#listener.isWaiting()) {
      this.#silentChecks = this.#silentMs = 0;
      return;
    }
    this.#silentChecks++;
    this.#silentMs += elapsedMs;
    if (this.#silentMs >= GIVE_UP_MS) this.#listener.giveUp();
    else if (this.#silentChecks === CHECKS_BEFORE.ping) this.#listener.ping();
    else if (this.#silentChecks >= CHECKS_BEFORE.quiet && this.#state !== 'suspect')
      this.#become(
        Math.round(this.#silentMs) >= Math.round(this.#patienceMs) ? 'suspect' : 'quiet',
      );
  }

  #become(state: Liveness): void {
    if (state === this.#state) return;
    this.#state = state;
    this.#listener.changed();
  }
}
