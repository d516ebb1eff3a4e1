import { SHEDDING_LIMIT } from '../../protocol/overload.ts';
/**
 * Tells a burst of writes, which may wait, from more than the node can serve. In a line that stands,
 * every write would time out, though the node did all the work. So the line is then kept short.
 */
export class Shedding {
  readonly #patienceMs: number;
  readonly #limit: number;
  #admitted = 0;
  /** The last write in the line at some time, by its number. */
  #probe: { readonly number: number; readonly atMs: number } | undefined;
  #untilMs: number | undefined;
  #hasRefused = false;

  constructor(patienceMs: number, limit = SHEDDING_LIMIT) {
    this.#limit = limit;
    this.#patienceMs = patienceMs;
  }

  /** Both numbers are by `weightOf`. */
  admits(waiting: number, weight = 1): boolean {
    const isRefused = this.#untilMs !== undefined && waiting >= this.#limit;
    if (isRefused) this.#hasRefused = true;
    else this.#admitted += weight;
    return !isRefused;
  }

  tick(nowMs: number, waiting: number): void {
    const served = this.#admitted - waiting;
    if (!this.#probe || served >= this.#probe.number || waiting < this.#limit)
      this.#probe = { number: this.#admitted, atMs: nowMs };
    const isBackedUp = nowMs - this.#probe.atMs > this.#patienceMs;
    if (isBackedUp || this.#hasRefused) this.#untilMs = nowMs + this.#patienceMs;
    else if (nowMs > (this.#untilMs ?? nowMs)) this.#untilMs = undefined;
    this.#hasRefused = false;
  }
}
