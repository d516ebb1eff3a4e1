import { inspect } from 'node:util';
import { KeelsonError } from '../../base/errors.ts';
import type { Model, Operation } from './model.ts';
import { Search } from './search.ts';

const DEFAULT_MAX_STEPS = 2_000_000;
/** How many of the calls that do fit are shown before the one that does not. */
const CALLS_SHOWN = 8;

/** The options of `checkLinearizability`. */
export interface CheckOptions {
  /** How far to search for each key before giving up, which bounds memory too. 2,000,000 by default. */
  readonly maxSteps?: number | undefined;
}

/** What `checkLinearizability` has found. */
export type CheckResult =
  | { readonly verdict: 'linearizable' }
  | {
      /** `undecided` means that the search reached `maxSteps`. */
      readonly verdict: 'violation' | 'undecided';
      /** The model's key for the calls at fault. */
      readonly key: string | undefined;
      /** Says which call cannot be explained, and what came before it. */
      readonly explanation: string;
    };

/** Decides whether each call could have taken effect at one instant between its start and end. */
export function checkLinearizability<State, Input, Output>(
  model: Model<State, Input, Output>,
  history: Iterable<Operation<Input, Output>>,
  options: CheckOptions = {},
): CheckResult {
  const { maxSteps = DEFAULT_MAX_STEPS } = options;
  let result: CheckResult = { verdict: 'linearizable' };
  for (const [key, calls] of splitByKey(model, history)) {
    const found = new Search(model, calls).run(maxSteps);
    const subject = key === undefined ? 'The calls' : `The calls on ${show(key)}`;
    if (found.verdict === 'violation') {
      const { explained, state, unexplained } = found;
      const explanation = [
        `${subject} fit no order. The longest that fits has ${explained.length}, and ends:`,
        ...explained.slice(-CALLS_SHOWN).map(describe),
        `The state is then ${show(state)}, and nothing explains:`,
        describe(unexplained),
      ].join('\n');
      return { verdict: 'violation', key, explanation };
    }
    if (found.verdict === 'undecided') {
      const explanation = `${subject} were not decided in ${maxSteps} steps (maxSteps)`;
      result = { verdict: 'undecided', key, explanation };
    }
  }
  return result;
}

function splitByKey<State, Input, Output>(
  model: Model<State, Input, Output>,
  history: Iterable<Operation<Input, Output>>,
): Map<string | undefined, Operation<Input, Output>[]> {
  const byKey = new Map<string | undefined, Operation<Input, Output>[]>();
  for (const call of history) {
    if (!Number.isFinite(call.start) || !(call.end === undefined || call.end >= call.start)) {
      const problem = `A call needs a start, and an end that is no earlier: ${show(call)}`;
      throw new KeelsonError('INVALID_REQUEST', problem);
    }
    const key = model.keyOf?.(call.input);
    const calls = byKey.get(key) ?? [];
    byKey.set(key, calls);
    calls.push(call);
  }
  return byKey;
}

function describe(call: Operation<unknown, unknown>): string {
  const outcome = call.end === undefined ? 'unknown' : show(call.output);
  return `  [${call.start}, ${call.end ?? '...'}] ${show(call.input)} -> ${outcome}`;
}

function show(value: unknown): string {
  return inspect(value, { breakLength: Number.POSITIVE_INFINITY, maxStringLength: 60 });
}
