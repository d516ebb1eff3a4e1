import { SHEDDING_LIMIT } from '../../protocol/overload.ts';

/** Small, since a node may have hundreds of clients, and all their windows must fit in its line. */
const LEAST_WINDOW = 8;

/**
 * Limits the writes under way to a node that cannot keep up. The excess would otherwise stand in
 * the network's buffers until it timed out, and the node would spend its time on saying no.
 */
export class Throttle {
  #window = Number.POSITIVE_INFINITY;
  #admitted = 0;
  #ended = 0;
  /** How many had been admitted two ticks ago, and one tick ago. */
  #marks: readonly [number, number] = [0, 0];
  // These two are of the present tick.
  #served = 0;
  #wasRefused = false;

  /** If so, the write is under way until `ended`. `weight` is by `weightOf`. */
  admits(weight = 1): boolean {
    if (this.#underWay >= this.#window) return false;
    this.#admitted += weight;
    return true;
  }

  ended(isRefused: boolean, weight = 1): void {
    this.#ended += weight;
    if (isRefused) this.#wasRefused = true;
    else this.#served += weight;
  }

  /** Under overload the window is what the node serves in half a tick. Otherwise it doubles. */
  tick(): void {
    const [older, newer] = this.#marks;
    const isBackedUp = this.#ended < older && this.#underWay >= SHEDDING_LIMIT;
    // A burst may wait its turn, as long as no more follows it than the node serves.
    const isFed = this.#admitted - newer > this.#served;
    const isOverloaded = this.#wasRefused || (isBackedUp && isFed);
    this.#window = isOverloaded ? Math.max(LEAST_WINDOW, this.#served / 2) : this.#window * 2;
    this.#marks = [newer, this.#admitted];
    this.#served = 0;
    this.#wasRefused = false;
  }

  get #underWay(): number {
    return this.#admitted - this.#ended;
  }
}
