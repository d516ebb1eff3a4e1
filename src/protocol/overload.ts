// When a node counts as overloaded. Nodes and remote clients both hold writes back by it.

import { KeelsonError } from '../base/errors.ts';
import { isWrite, type Request } from './requests.ts';

/** Enough to keep a node at full speed, and served in a fraction of a second. */
export const SHEDDING_LIMIT = 4096;

export function overloaded(): KeelsonError {
  return new KeelsonError('RATE_LIMITED', 'This node is given more writes than it can serve');
}

const WRITES_OF_KEYS: ReadonlySet<Request['type']> = new Set([
  'put',
  'delete',
  'deleteRange',
  'compareAndSwap',
  'txn',
]);

/** Only these are held back, so a flood of puts does not stop a client's renewals. */
export function writesKeys(request: Request): boolean {
  return WRITES_OF_KEYS.has(request.type) && isWrite(request);
}
