// When a node counts as overloaded. Nodes and remote clients both hold writes back by it.

import { KeelsonError } from '../base/errors.ts';
import type { RequestId } from './request-id.ts';
import { isWrite, type Request } from './requests.ts';
import { WRITES_OF_KEYS } from './store-status.ts';

/** In writes, by `weightOf`. Enough to keep a node at full speed, and served in a fraction of a second. */
export const SHEDDING_LIMIT = 4096;

export function overloaded(): KeelsonError {
  return new KeelsonError(
    'RATE_LIMITED',
    'The node is overloaded with writes; wait, and try again',
  );
}

const HELD_BACK: ReadonlySet<string> = new Set(WRITES_OF_KEYS);

/** Only these are held back, so a flood of puts does not stop a client's renewals. */
export function writesKeys(request: Request): boolean {
  return HELD_BACK.has(request.type) && isWrite(request);
}

/** A write counts once more for each this many bytes, so that `SHEDDING_LIMIT` is also 128 MiB. */
const BYTES_PER_WRITE = 32 * 1024;

/** How many writes one of this size counts as. */
export function weightOf(bytes: number): number {
  return 1 + Math.floor(bytes / BYTES_PER_WRITE);
}

/** These keep or free a lock. They are not shed, so load never costs one. */
export function isUrgent({ type }: Request): boolean {
  return type === 'renewLease' || type === 'revokeLease' || type === 'unlock';
}

/** Under load, a `normal` write may be shed. A `kept` one waits its turn, and a `first` one goes ahead. */
export type Priority = 'normal' | 'kept' | 'first';

/** An unlock or a revoke never passes a write of its own client, which the lock may be guarding. */
export function priorityOf(request: Request, { sequence, oldestPending }: RequestId): Priority {
  if (!isUrgent(request)) return 'normal';
  return request.type === 'renewLease' || sequence === oldestPending ? 'first' : 'kept';
}
