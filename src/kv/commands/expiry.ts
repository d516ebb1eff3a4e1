import type { Work } from '../../base/work.ts';
import type { SpaceRange } from '../../protocol/generated/store.ts';
import type { KeyValue } from '../../protocol/requests.ts';
import type { Keys } from '../state/keys.ts';
import { deleteIn } from '../state/walks.ts';
import { commitInSlices, type Step } from './step.ts';

export function hasExpired(entry: KeyValue | undefined, nowMs: number): boolean {
  return (entry?.expiresAtMs ?? Number.POSITIVE_INFINITY) <= nowMs;
}

export function isAnyDue(keys: Keys, nowMs: number): boolean {
  return keys.expiringCount > 0 && keys.due(nowMs, 1).length > 0;
}

/** Deletes the keys in these ranges that are past their deadline, in a revision of their own. */
export function* expire(step: Step, ranges: readonly SpaceRange[]): Work {
  const { state, context } = step;
  for (const { space, range } of ranges)
    yield* deleteIn(state.keys, space, range, (entry) => hasExpired(entry, context.timeMs));
  yield* commitInSlices(step);
}
