import type { SpaceRange } from '../../protocol/generated/store.ts';
import type { KeyValue } from '../../protocol/requests.ts';
import type { State } from '../state/state.ts';
import { commit, type Step } from './step.ts';

export function expiredIn(state: State, { space, range }: SpaceRange, nowMs: number): KeyValue[] {
  const expired: KeyValue[] = [];
  state.keys.tree(space).forEachIn(range, false, (entry) => {
    if (entry.expiresAtMs !== undefined && entry.expiresAtMs <= nowMs) expired.push(entry);
    return true;
  });
  return expired;
}

/** Deletes the keys in these ranges that are past their deadline, in a revision of their own. */
export function expire(step: Step, ranges: readonly SpaceRange[]): void {
  const { state, context } = step;
  for (const each of ranges) {
    for (const entry of expiredIn(state, each, context.timeMs))
      state.keys.change(each.space, entry.key, undefined, entry);
  }
  commit(step);
}
