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
    const { clock, group, store } = this.#context;
    const { keys } = store.state;
    keys.onReleased = this.#wake;
    if (this.#isDue || group.stopReason || !keys.hasGarbage) return;
    this.#isDue = true;
    clock.endOfTurn(() => {
      this.#isDue = false;
      keys.reclaim();
      this.wake();
    });
  }
}
