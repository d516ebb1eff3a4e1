import { checkLinearizability } from '../checker/check.ts';
import type { Model, Operation } from '../checker/model.ts';
import { Violation } from '../violation.ts';

/** The search grows steeply with the writes of unknown outcome on one key, so keys are retired. */
export const WRITES_PER_KEY = 12;

export function keyAt(write: number): string {
  return `register/${Math.floor(write / WRITES_PER_KEY)}`;
}

export function requireLinearizable<State, Input, Output>(
  model: Model<State, Input, Output>,
  history: Iterable<Operation<Input, Output>>,
  rule = 'linearizable histories',
): void {
  const result = checkLinearizability(model, history);
  if (result.verdict === 'linearizable') return;
  throw new Violation(
    result.verdict === 'violation' ? rule : 'checkable histories',
    result.explanation,
  );
}
