import { nextTurn } from '../../node/apply/log-reading.ts';
import type { ServingContext } from './context.ts';

/** Frees what the store no longer needs, a slice in each turn of the event loop. */
export class Reclaiming {
  readonly #context: ServingContext;
  #isDue = false;
  readonly #wake = (): void => this.wake();

  constructor(context: ServingContext) {
    this.#context = context;
    this.wake();
  }

  /** There may be something to free. */
  wake(): void {
    const { clock, fail, group, store } = this.#context;
    const { keys } = store.state;
    // A snapshot may have replaced the keys since the last call.
    keys.onReleased = this.#wake;
    if (this.#isDue || group.stopReason || !keys.hasGarbage) return;
    this.#isDue = true;
    const reclaim = (): void => {
      this.#isDue = false;
      if (!group.stopReason && keys === store.state.keys) keys.reclaim();
      this.wake();
    };
    // A write that has failed has been reported, and one to a database that was replaced is of no matter.
    (keys.backlog?.catch(() => {}) ?? nextTurn(clock))
      .then(reclaim)
      .catch((error) => group.stopReason ?? fail(error));
  }
}
