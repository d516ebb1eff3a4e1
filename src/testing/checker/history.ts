import { KeelsonError } from '../../base/errors.ts';
import type { Operation } from './model.ts';

/** Records calls as they start and end, for `checkLinearizability`. */
export class History<Input, Output> implements Iterable<Operation<Input, Output>> {
  /** By start. Time here is a count of events, so no clock has to be trusted. */
  readonly #operations = new Map<number, Operation<Input, Output>>();
  #events = 0;

  /**
   * Makes a call and passes its outcome on. A call that fails with a `KeelsonError` other than
   * `OUTCOME_UNKNOWN` did not happen, and is left out. One that fails in any other way, or never
   * ends, stays as of unknown outcome.
   */
  async record(input: Input, call: () => Promise<Output>): Promise<Output> {
    const start = ++this.#events;
    this.#operations.set(start, { input, start });
    try {
      const output = await call();
      this.#operations.set(start, { input, output, start, end: ++this.#events });
      return output;
    } catch (error) {
      if (didNotHappen(error)) this.#operations.delete(start);
      throw error;
    }
  }

  /** The calls so far, in the order that they started. */
  [Symbol.iterator](): Iterator<Operation<Input, Output>> {
    return this.#operations.values();
  }
}

export function didNotHappen(error: unknown): boolean {
  return error instanceof KeelsonError && error.code !== 'OUTCOME_UNKNOWN';
}
