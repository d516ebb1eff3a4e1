import type { Clock, Timer } from '../../platform/clock.ts';
import type { Timeline } from './timeline.ts';

/** Some time in 2030, so that simulated stamps look like real ones. */
const WALL_START_MS = 1_900_000_000_000;
const IDLE_TURN_MS = 0.02;

/** The clock and the event loop of one simulated process. It can drift, pause and die. */
export class ProcessClock implements Clock {
  readonly #timeline: Timeline;
  readonly #rate: number;
  readonly #turnMs: number;
  readonly #startMs: number;
  #wallOffsetMs = 0;
  /** While it is paused, what has come due. */
  #backlog: (() => void)[] | undefined;
  #isDead = false;

  /**
   * At a `rate` of 1.1, this clock runs a tenth faster than true time. `turnMs` is what a turn of
   * the event loop takes. Input that arrives within it joins one batch.
   */
  constructor(timeline: Timeline, rate = 1, turnMs = IDLE_TURN_MS) {
    this.#timeline = timeline;
    this.#rate = rate;
    this.#turnMs = turnMs;
    this.#startMs = timeline.nowMs;
  }

  get isPaused(): boolean {
    return this.#backlog !== undefined;
  }

  get isDead(): boolean {
    return this.#isDead;
  }

  monotonicMs(): number {
    return (this.#timeline.nowMs - this.#startMs) * this.#rate;
  }

  wallMs(): number {
    return Math.floor(WALL_START_MS + this.#timeline.nowMs + this.#wallOffsetMs);
  }

  after(delayMs: number, callback: () => void): Timer {
    // Like Node's, a timer takes at least a millisecond.
    return this.afterExactly(Math.max(1, delayMs) / this.#rate, callback);
  }

  /** In true time, for what happens to the process from outside. */
  afterExactly(delayMs: number, callback: () => void): Timer {
    let isCancelled = false;
    const event = this.#timeline.after(delayMs, () =>
      this.run(() => {
        if (!isCancelled) callback();
      }),
    );
    return {
      cancel(): void {
        isCancelled = true;
        event.cancel();
      },
    };
  }

  endOfTurn(callback: () => void): void {
    this.#timeline.after(this.#turnMs, () => this.run(callback));
  }

  /** Runs a callback in this process: now, when it resumes, or if it is dead, never. */
  run(callback: () => void): void {
    if (this.#isDead) return;
    if (this.#backlog) this.#backlog.push(callback);
    else callback();
  }

  stepWallClock(byMs: number): void {
    this.#wallOffsetMs += byMs;
  }

  pause(): void {
    this.#backlog ??= [];
  }

  resume(): void {
    const backlog = this.#backlog ?? [];
    this.#backlog = undefined;
    for (const callback of backlog) this.#timeline.after(0, () => this.run(callback));
  }

  kill(): void {
    this.#isDead = true;
    this.#backlog = undefined;
  }
}
