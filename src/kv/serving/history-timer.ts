import type { InternalCommand } from '../../protocol/generated/store.ts';
import { canAge, MARKS_PER_PERIOD } from '../commands/ageing.ts';
import type { ServingContext } from './context.ts';
import { historyMsFor } from './settings.ts';

/** The most is what a restart of every node can lose of the time that has passed. */
const STEP_MS = { least: 100, most: 60_000 };

/** Measures the time since the history last aged. Every node does, so a new leader carries on. */
export class HistoryTimer {
  readonly #context: ServingContext;
  /** The entry that aged it, and when this node first knew of that. */
  #since: { readonly index: number; readonly atMs: number };

  constructor(context: ServingContext) {
    this.#context = context;
    this.#since = { index: this.#agedIndex, atMs: context.clock.monotonicMs() };
  }

  /** How often to ask for `due`. */
  get stepMs(): number {
    const { historyMs = Number.POSITIVE_INFINITY } = this.#context.options;
    const stepMs = Math.max(STEP_MS.least, Math.ceil(historyMs / MARKS_PER_PERIOD));
    return Number.isFinite(stepMs) ? Math.min(STEP_MS.most, stepMs) : stepMs;
  }

  applied(): void {
    const index = this.#agedIndex;
    if (index !== this.#since.index)
      this.#since = { index, atMs: this.#context.clock.monotonicMs() };
  }

  due(): InternalCommand | undefined {
    const { clock, group, options, store } = this.#context;
    const historyMs = historyMsFor(options, group.appliedVersion);
    if (historyMs === undefined || !canAge(store.state)) return undefined;
    this.applied();
    const elapsedMs = Math.floor(clock.monotonicMs() - this.#since.atMs);
    if (elapsedMs < this.stepMs) return undefined;
    return { type: 'ageHistory', sinceIndex: this.#since.index, elapsedMs, historyMs };
  }

  get #agedIndex(): number {
    return this.#context.store.state.ages?.index ?? 0;
  }
}
