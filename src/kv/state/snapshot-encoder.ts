// The state as a row of chunks, and back. Equal states give equal bytes, so replicas can be compared.

import { NO_BYTES } from '../../base/byte-string.ts';
import { type Part, Parts, type Undo } from '../../protocol/generated/store.ts';
import { encode, type Sparse } from '../../protocol/protobuf/protobuf.ts';
import type { Change, Space } from './history.ts';
import type { State } from './state.ts';
import type { Tree } from './tree.ts';

/** About a millisecond of encoding. */
const CHUNK_BYTES = 192 * 1024;
const ITEM_OVERHEAD_BYTES = 64;

/** Fixes a view now, and encodes it as it is read. */
export function encodeState(state: State): Iterable<Uint8Array> {
  const { keys, access, settings, checkedIndex, reports, alarms, restoration } = state;
  const head = {
    revision: keys.revision,
    compactRevision: keys.history.compactRevision,
    settings,
    isAccessEnabled: access.isEnabled,
    hasPrivateData: access.hasPrivateData,
    lastSpace: access.lastSpace,
    accessChanges: access.changes,
    checkedIndex,
    reports,
    alarms,
    restoration,
  };
  const trees = [...keys.trees]
    .map(([space, tree]) => [space, tree.clone()] as const)
    .sort(([a], [b]) => a - b);
  const changes = keys.history.from(0);
  const leases = [...state.leases.byId.values()];
  const locks = [...state.locks.byAddress.values()].map((lock) => ({
    ...lock,
    claims: [...lock.claims.values()],
  }));
  const [users, roles] = [[...access.users.values()], [...access.roles.values()]];

  function* parts(): Generator<Sparse<Part>> {
    yield { head };
    for (const [space, tree] of trees) yield* partsOfTree(space, tree);
    for (const some of inBatches(
      changes.reverse(),
      ({ key, previous }) => key.length + (previous?.value.length ?? 0),
    )) {
      yield { undos: some.map(undoOf) };
    }
    for (const some of inBatches(leases, () => 0)) yield { leases: some };
    for (const some of inBatches(locks, ({ claims }) => claims.length * ITEM_OVERHEAD_BYTES))
      yield { locks: some };
    for (const some of inBatches(users, () => 0)) yield { users: some };
    for (const role of roles) yield { roles: [role] };
  }
  return encoded(parts());
}

export function encodeTree(space: Space, tree: Tree): Iterable<Uint8Array> {
  return encoded(partsOfTree(space, tree.clone()));
}

function* partsOfTree(space: Space, tree: Tree): Generator<Sparse<Part>> {
  for (const keys of inBatches(tree, ({ key, value }) => key.length + value.length))
    yield { space, keys };
}

function undoOf({ space, key, revision, previous }: Change): Undo {
  return { space, key, revision, previous: previous && { ...previous, key: NO_BYTES } };
}

function* encoded(parts: Iterable<Sparse<Part>>): Generator<Uint8Array> {
  for (const part of parts) yield encode(Parts, { parts: [part] });
}

function* inBatches<Item>(
  items: Iterable<Item>,
  bytesOf: (item: Item) => number,
): Generator<Item[]> {
  let [batch, bytes]: [Item[], number] = [[], 0];
  for (const item of items) {
    batch.push(item);
    bytes += ITEM_OVERHEAD_BYTES + bytesOf(item);
    if (bytes < CHUNK_BYTES) continue;
    yield batch;
    [batch, bytes] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}
