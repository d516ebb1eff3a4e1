// Brings a shard's copies of leases, users and roles up to date.

import type { Work } from '../../base/work.ts';
import type { RecordKind, Update } from '../../protocol/generated/store.ts';
import { removeUser } from './access.ts';
import { endLeases } from './leases.ts';
import type { Step } from './step.ts';

/** It says how things stand and not how they changed, so it may be applied twice. */
export function* applyUpdate(step: Step, update: Update): Work {
  const { state, context } = step;
  const { access, leases, lastUpdate } = state;
  const { homeRestoreId, index } = update;
  // One that was held up could bring back a lease that has ended, or a right that was revoked.
  if (homeRestoreId === lastUpdate?.homeRestoreId && index < lastUpdate.index) return;
  const restoreId = update.restoreId ?? lastUpdate?.restoreId ?? 0;
  const isLast = update.restoreId !== undefined;
  access.isPartlyUpdated = !isLast && (access.isPartlyUpdated || changesRights(update));
  state.lastUpdate = { homeRestoreId, index, restoreId, isPartial: access.isPartlyUpdated };

  const gone = (wanted: RecordKind): string[] =>
    update.gone.filter(({ kind }) => kind === wanted).map(({ name }) => name);
  // After a restore, the copy may be of another namespace's lease, whose id has been granted again.
  const replaced = update.leases
    .filter(({ id, space }) => (leases.byId.get(id)?.space ?? space) !== space)
    .map(({ id }) => id);
  yield* endLeases(
    step,
    [...gone('lease'), ...replaced].flatMap((id) => leases.byId.get(id) ?? []),
  );
  for (const user of gone('user').flatMap((name) => access.users.get(name) ?? []))
    yield* removeUser(step, user);
  for (const name of gone('role')) access.deleteRole(name);

  for (const role of update.roles) access.setRole(role);
  for (const user of update.users) {
    const namesake = access.users.get(user.name);
    if (namesake && namesake.space !== user.space) yield* removeUser(step, namesake);
    access.setUser(user);
  }
  for (const lease of update.leases) leases.set({ ...lease, renewedIndex: context.index });
  access.isEnabled = update.isAccessEnabled;
  access.changed();
}

function changesRights({ roles, users, gone }: Update): boolean {
  return roles.length + users.length > 0 || gone.some(({ kind }) => kind !== 'lease');
}
