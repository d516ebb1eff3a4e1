// When a node counts as overloaded. Nodes and remote clients both hold writes back by it.
import { KeelsonError } from '../base/errors.ts';

/** Enough to keep a node at full speed, and served in a fraction of a second. */
export const SHEDDING_LIMIT = 4096;

export function overloaded(): KeelsonError {
  return new KeelsonError('RATE_LIMITED', 'This node is given more writes than it can serve');
}
