import { isDeepStrictEqual } from 'node:util';
import { KeelsonError } from '../../base/errors.ts';
import type { CompletedOperation, Model, OpenOperation, Operation } from './model.ts';

/** A point in the search: some calls have been put in an order, which led to `state`. */
interface Prefix<State, Input, Output> {
  readonly state: State;
  readonly fingerprint: string;
  /** Of the completed calls in order of start, all before this one are placed, but `skipped`. */
  readonly next: number;
  readonly skipped: readonly number[];
  /** A bit for each open call that is placed. */
  readonly placedOpen: bigint;
  readonly last: Operation<Input, Output> | undefined;
  readonly before: Prefix<State, Input, Output> | undefined;
}

export type SearchResult<State, Input, Output> =
  | { readonly verdict: 'linearizable' | 'undecided' }
  | {
      readonly verdict: 'violation';
      /** The longest order of calls that the model allows. */
      readonly explained: readonly Operation<Input, Output>[];
      /** The model's state after those. */
      readonly state: State;
      /** The call that had to come next, and cannot. */
      readonly unexplained: CompletedOperation<Input, Output>;
    };

/**
 * Looks depth first for an order of the calls that keeps to both real time and the model, as Wing
 * and Gong did. After Lowe, it never goes on twice from the same placed calls and the same state.
 */
export class Search<State, Input, Output> {
  readonly #model: Model<State, Input, Output>;
  readonly #completed: CompletedOperation<Input, Output>[];
  readonly #open: OpenOperation<Input>[];
  /** For each open call, the bit of the last one before it with the same input, or 0. */
  readonly #previousEqual: bigint[];
  /** For each set of completed calls and state, the sets of open calls it was reached with. */
  readonly #visited = new Map<string, bigint[]>();

  constructor(model: Model<State, Input, Output>, history: readonly Operation<Input, Output>[]) {
    const inOrder = history.toSorted((a, b) => a.start - b.start);
    this.#model = model;
    this.#completed = inOrder.filter((call) => call.end !== undefined);
    this.#open = inOrder.filter((call) => call.end === undefined);
    this.#previousEqual = this.#open.map(({ input }, slot, open) => {
      const equalCall = open.findLastIndex((other, at) => at < slot && isSame(other.input, input));
      return equalCall === -1 ? 0n : 1n << BigInt(equalCall);
    });
  }

  run(maxSteps: number): SearchResult<State, Input, Output> {
    const state = this.#model.initial;
    let deepest: Prefix<State, Input, Output> = {
      ...{ state, fingerprint: this.#fingerprint(state), next: 0, skipped: [], placedOpen: 0n },
      ...{ last: undefined, before: undefined },
    };
    const stack = [deepest];
    let steps = 0;
    for (let prefix = stack.pop(); prefix; prefix = stack.pop()) {
      if (depthOf(prefix) === this.#completed.length) return { verdict: 'linearizable' };
      if (!this.#isNew(prefix)) continue;
      if (++steps > maxSteps) return { verdict: 'undecided' };
      if (depthOf(prefix) > depthOf(deepest)) deepest = prefix;
      const { slots, due } = this.#candidates(prefix);
      // Pushed first and so tried last, because most open calls never happened.
      stack.push(...this.#withOpen(prefix, due.end));
      stack.push(...slots.flatMap((slot) => this.#withCompleted(prefix, slot) ?? []).reverse());
    }
    const explained: Operation<Input, Output>[] = [];
    for (let at = deepest; at.last && at.before; at = at.before) explained.push(at.last);
    const unexplained = this.#candidates(deepest).due;
    return {
      verdict: 'violation',
      explained: explained.reverse(),
      state: deepest.state,
      unexplained,
    };
  }

  /** The calls that may come next: those that began before `due`, the first to end, had ended. */
  #candidates({ next, skipped }: Prefix<State, Input, Output>): {
    slots: number[];
    due: CompletedOperation<Input, Output>;
  } {
    const slots = [...skipped];
    let due = this.#call(skipped[0] ?? next);
    for (const slot of skipped) if (this.#call(slot).end < due.end) due = this.#call(slot);
    for (let slot = next; slot < this.#completed.length; slot++) {
      const call = this.#call(slot);
      if (call.start > due.end) break;
      if (call.end < due.end) due = call;
      slots.push(slot);
    }
    return { slots, due };
  }

  #withCompleted(
    before: Prefix<State, Input, Output>,
    slot: number,
  ): Prefix<State, Input, Output> | undefined {
    const last = this.#call(slot);
    const { state, output } = this.#model.step(before.state, last.input);
    if (!isSame(output, last.output)) return undefined;
    const skipped = before.skipped.filter((each) => each !== slot);
    for (let passed = before.next; passed < slot; passed++) skipped.push(passed);
    const fingerprint = state === before.state ? before.fingerprint : this.#fingerprint(state);
    const next = Math.max(before.next, slot + 1);
    return { state, fingerprint, next, skipped, placedOpen: before.placedOpen, last, before };
  }

  *#withOpen(
    before: Prefix<State, Input, Output>,
    dueTime: number,
  ): Generator<Prefix<State, Input, Output>> {
    const { next, skipped, placedOpen } = before;
    for (const [slot, last] of this.#open.entries()) {
      if (last.start > dueTime) return;
      const [bit, equalCall] = [1n << BigInt(slot), this.#previousEqual[slot] ?? 0n];
      // Of two with the same input, the earlier can do whatever the later can.
      if ((placedOpen & bit) !== 0n || (placedOpen & equalCall) !== equalCall) continue;
      const { state } = this.#model.step(before.state, last.input);
      const fingerprint = this.#fingerprint(state);
      yield { state, fingerprint, next, skipped, placedOpen: placedOpen | bit, last, before };
    }
  }

  /** Having spent more open calls to reach the same point opens no new way on from it. */
  #isNew({ next, skipped, fingerprint, placedOpen }: Prefix<State, Input, Output>): boolean {
    const key = `${next} ${skipped} ${fingerprint}`;
    const earlier = this.#visited.get(key) ?? [];
    if (earlier.some((spent) => (spent & placedOpen) === spent)) return false;
    const undominated = earlier.filter((spent) => (spent & placedOpen) !== placedOpen);
    this.#visited.set(key, [...undominated, placedOpen]);
    return true;
  }

  #call(slot: number): CompletedOperation<Input, Output> {
    return this.#completed[slot] as CompletedOperation<Input, Output>;
  }

  #fingerprint(state: State): string {
    return this.#model.fingerprint?.(state) ?? JSON.stringify(state, refuseCollections);
  }
}

function depthOf({ next, skipped }: Prefix<unknown, unknown, unknown>): number {
  return next - skipped.length;
}

function isSame(a: unknown, b: unknown): boolean {
  return a === b || (typeof a === 'object' && isDeepStrictEqual(a, b));
}

/** As JSON, every Map looks like every other, and the search would skip states it has not seen. */
function refuseCollections(_key: string, value: unknown): unknown {
  if (!(value instanceof Map || value instanceof Set)) return value;
  throw new KeelsonError(
    'INVALID_REQUEST',
    'A model whose state holds a Map or a Set needs a fingerprint method',
  );
}
