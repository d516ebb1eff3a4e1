import type { ApplyContext } from '../../node/apply/state-machine.ts';
import type { Change } from '../state/history.ts';
import { holderOf, type Lock } from '../state/locks.ts';
import type { State } from '../state/state.ts';
import { nextVersion } from './transaction.ts';

/** What the store tells the node that it runs on. */
export type StoreEvent =
  | { readonly type: 'revision'; readonly changes: readonly Change[] }
  /** It was granted, renewed, noted or ended. */
  | { readonly type: 'lease'; readonly id: string }
  /** It was granted or ended. */
  | { readonly type: 'claim'; readonly id: string }
  | { readonly type: 'hashCheck'; readonly index: number; readonly chunks: Iterable<Uint8Array> };

/** The application of one command. */
export interface Step {
  readonly state: State;
  readonly context: ApplyContext<StoreEvent>;
}

/** Replicas of two releases apply the same log, so a rule that changes must wait for the version. */
export function isAtVersion({ context }: Step, version: number): boolean {
  return (context.version ?? 1) >= version;
}

/** Makes a revision of the changes that have gathered, and passes on the locks that they freed. */
export function commit(step: Step): void {
  const { state, context } = step;
  const changes = state.keys.commit();
  if (!changes) return;
  for (const change of changes) state.index(change);
  context.emit({ type: 'revision', changes });
  state.keys.history.trim(state.settings.historyBytes || Number.POSITIVE_INFINITY);
  if (state.locks.byAddress.size === 0) return;

  for (const { space, key, entry } of changes) {
    const lock = entry ? undefined : state.locks.get(space, key);
    const holder = lock && holderOf(lock);
    if (!holder) continue;
    state.locks.remove(lock, holder);
    context.emit({ type: 'claim', id: holder.id });
    grantToFirst(step, lock);
  }
  commit(step);
}

/** The lock's key must be absent. The caller commits. */
export function grantToFirst({ state: { keys }, context }: Step, lock: Lock): void {
  const claim = holderOf(lock);
  if (!claim) return;
  keys.change(
    lock.space,
    lock.key,
    nextVersion(keys, undefined, lock.key, claim.value, claim.lease),
    undefined,
  );
  context.emit({ type: 'claim', id: claim.id });
}
