import type { Clock, Timer } from '../../platform/clock.ts';
import type { Keys } from '../state/keys.ts';

const MAX_PINNED = 8;
const PIN_MS = 10_000;

interface Pin {
  /** They may have been replaced by a snapshot since. */
  readonly keys: Keys;
  readonly timer: Timer;
  release(): void;
}

/** Keeps the revisions that scans are paging through readable, for a while after each page. */
export class PinnedRevisions {
  readonly #clock: Clock;
  /** The least recently used first. */
  readonly #pins = new Map<number, Pin>();
  #isStopped = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  holderOf(revision: number): Keys | undefined {
    return this.#pins.get(revision)?.keys;
  }

  /** The revision must be readable now. */
  pin(keys: Keys, revision: number): void {
    if (this.#isStopped) return;
    const held = this.#pins.get(revision) ?? { keys, release: keys.freeze(revision).release };
    this.#pins.get(revision)?.timer.cancel();
    this.#pins.delete(revision);
    const [oldest] = this.#pins.keys();
    if (oldest !== undefined && this.#pins.size >= MAX_PINNED) this.#unpin(oldest);
    const timer = this.#clock.after(PIN_MS, () => this.#unpin(revision));
    this.#pins.set(revision, { ...held, timer });
  }

  stop(): void {
    this.#isStopped = true;
    for (const revision of this.#pins.keys()) this.#unpin(revision);
  }

  #unpin(revision: number): void {
    const pin = this.#pins.get(revision);
    pin?.timer.cancel();
    pin?.release();
    this.#pins.delete(revision);
  }
}
