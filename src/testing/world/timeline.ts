import { setImmediate } from 'node:timers';
import type { Timer } from '../../platform/clock.ts';

const RESOLVED = Promise.resolve();

class Event implements Timer {
  readonly atMs: number;
  readonly order: number;
  callback: (() => void) | undefined;

  constructor(atMs: number, order: number, callback: () => void) {
    this.atMs = atMs;
    this.order = order;
    this.callback = callback;
  }

  cancel(): void {
    this.callback = undefined;
  }

  isBefore(other: Event): boolean {
    return this.atMs === other.atMs ? this.order < other.order : this.atMs < other.atMs;
  }
}

/** Simulated time: events run one by one, in order of time and then of scheduling. */
export class Timeline {
  /** Runs after each event. */
  afterEvent: () => void = () => {};
  /** Node reports an unhandled rejection only at the end of a real turn. One ends whenever this much time has passed. */
  realTurnMs = Number.POSITIVE_INFINITY;
  /** A binary heap. */
  readonly #events: Event[] = [];
  #nowMs = 0;
  #scheduled = 0;
  #realTurnBeganMs = 0;

  get nowMs(): number {
    return this.#nowMs;
  }

  after(delayMs: number, callback: () => void): Timer {
    const event = new Event(this.#nowMs + delayMs, this.#scheduled++, callback);
    this.#push(event);
    return event;
  }

  /** Runs events until `isDone`, and then returns true, or until `limitMs` have passed. */
  run(limitMs: number, isDone: () => boolean = () => false): Promise<boolean> {
    const endMs = this.#nowMs + limitMs;
    return new Promise((resolve, reject) => {
      // From within a promise callback, `nextTick` runs only when no other such callback is left.
      const whenSettled = (): void => {
        const endsRealTurn = this.#nowMs - this.#realTurnBeganMs >= this.realTurnMs;
        if (endsRealTurn) this.#realTurnBeganMs = this.#nowMs;
        if (endsRealTurn) setImmediate(step);
        else process.nextTick(step);
      };
      const step = (): void => {
        try {
          if (isDone()) resolve(true);
          else if (this.#runNext(endMs)) void RESOLVED.then(whenSettled);
          else resolve(false);
        } catch (error) {
          reject(error);
        }
      };
      void RESOLVED.then(whenSettled);
    });
  }

  /** Runs events until `work` settles, and gives its outcome. Fails if `limitMs` pass first. */
  async finish<Value>(work: Promise<Value>, limitMs = 600_000): Promise<Value> {
    let isSettled = false;
    const settle = (): void => {
      isSettled = true;
    };
    work.then(settle, settle);
    if (await this.run(limitMs, () => isSettled)) return work;
    throw new Error(`Still waiting after ${limitMs} ms of simulated time`);
  }

  /** False if no event is due by `endMs`, which it then is. */
  #runNext(endMs: number): boolean {
    for (let event = this.#events[0]; event && event.atMs <= endMs; event = this.#events[0]) {
      this.#popFirst();
      if (!event.callback) continue;
      this.#nowMs = event.atMs;
      event.callback();
      this.afterEvent();
      return true;
    }
    this.#nowMs = endMs;
    return false;
  }

  #push(event: Event): void {
    const events = this.#events;
    let slot = events.length;
    while (slot > 0) {
      const parentSlot = (slot - 1) >> 1;
      const parent = events[parentSlot] as Event;
      if (parent.isBefore(event)) break;
      events[slot] = parent;
      slot = parentSlot;
    }
    events[slot] = event;
  }

  #popFirst(): void {
    const events = this.#events;
    const last = events.pop();
    if (!last || events.length === 0) return;
    let slot = 0;
    for (;;) {
      let childSlot = 2 * slot + 1;
      if (events[childSlot + 1]?.isBefore(events[childSlot] as Event)) childSlot++;
      const child = events[childSlot];
      if (!child || last.isBefore(child)) break;
      events[slot] = child;
      slot = childSlot;
    }
    events[slot] = last;
  }
}
