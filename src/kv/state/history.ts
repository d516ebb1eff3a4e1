import type { ByteString } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import type { KeyValue } from '../../protocol/requests.ts';
import type { Space } from './spaces.ts';

/** One key's change, where it lies in the store. It is good only until the next call to the store. */
export interface StoredChange {
  readonly space: Space;
  readonly key: ByteString;
  readonly revision: number;
  /** A copy of what it wrote. Undefined for a delete. */
  entry(): KeyValue | undefined;
  /** A copy of what it replaced. */
  previous(): KeyValue | undefined;
  /** A copy of what the key held before the revision, which may have changed it more than once. */
  original(): KeyValue | undefined;
}

/** Changes in their order, at consecutive positions. Those mean nothing on another node. */
export interface History {
  readonly start: number;
  readonly end: number;
  /** Of the first change in this revision or a later one. `end` if there is none. */
  positionOf(revision: number): number;
  at(position: number): StoredChange;
}

interface Revisions {
  readonly revision: number;
  readonly compactRevision: number;
}

export function checkReadable(keys: Revisions, revision: number): void {
  if (revision > keys.revision) {
    throw new KeelsonError(
      'FUTURE_REVISION',
      `Revision ${revision} is yet to come; the store is at ${keys.revision}`,
    );
  }
  if (revision < Math.min(keys.compactRevision, keys.revision)) throw compacted(keys, revision);
}

export function compacted({ compactRevision }: Revisions, revision: number): KeelsonError {
  return new KeelsonError(
    'COMPACTED',
    `Revision ${revision} has been compacted; the history begins at ${compactRevision}`,
  );
}

/** The first position from `start` at which a test holds, as it does at all later ones. It costs least near `start`. */
export function firstWhere(start: number, end: number, holds: (at: number) => boolean): number {
  let low = start;
  let high = start;
  for (let step = 1; high < end && !holds(high); step *= 2) {
    low = high + 1;
    high = Math.min(end, high + step);
  }
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    if (holds(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}
