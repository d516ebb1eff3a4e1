// What the home shard of a sharded store tells another shard.

import type { RecordName, Update } from '../../protocol/generated/store.ts';
import type { GroupId } from '../../protocol/ids.ts';
import { roleBytes, userBytes } from '../state/access.ts';
import { LEASE_BYTES } from '../state/leases.ts';
import type { State } from '../state/state.ts';
import { type Outbox, RECORD_KINDS } from '../state/subscriptions.ts';

/** An update takes no further record at this size, for each key of a slice. That makes 512 KiB. */
const UPDATE_BYTES_PER_KEY = 1024;

export interface Outgoing {
  readonly update: Update;
  readonly records: readonly RecordName[];
  /** The shard will have nothing more to learn. */
  readonly isComplete: boolean;
}

/** The first records of the shard's outbox, as they stand after the entry at `index`. */
export function updateFor(state: State, shard: GroupId, index: number): Outgoing {
  const { access, keys, leases, subscriptions } = state;
  const maxBytes = keys.sliceLength * UPDATE_BYTES_PER_KEY;
  const outbox = subscriptions.outboxes.get(shard);
  const records: RecordName[] = [];
  let [bytes, isComplete] = [0, outbox?.unlistedIndex === 0];
  for (const record of outbox ? recordsIn(outbox) : []) {
    isComplete &&= bytes < maxBytes;
    if (bytes >= maxBytes) break;
    records.push(record);
    bytes += bytesOf(state, record);
  }

  // A copy that the shard is not subscribed to would never be corrected.
  const isKept = ({ kind, name }: RecordName): boolean =>
    subscriptions.subscribersOf(kind, name).includes(shard);
  const kept = <Value>(kind: RecordName['kind'], all: ReadonlyMap<string, Value>): Value[] =>
    records
      .filter((each) => each.kind === kind && isKept(each))
      .flatMap(({ name }) => all.get(name) ?? []);
  const update: Update = {
    homeRestoreId: state.restoration?.leaseOffset ?? 0,
    index,
    isAccessEnabled: access.isEnabled,
    roles: kept('role', access.roles),
    users: kept('user', access.users).map((user) => ({ ...user, passwordHash: undefined })),
    leases: kept('lease', leases.byId).map((lease) => ({
      ...lease,
      isRunningOut: state.isRunningOut(lease),
    })),
    gone: records.filter((each) => !isKept(each)),
    restoreId: isComplete ? outbox?.restoreId : undefined,
  };
  return { update, records, isComplete };
}

function* recordsIn({ changed }: Outbox): Generator<RecordName> {
  for (const kind of RECORD_KINDS) for (const name of changed[kind].keys()) yield { kind, name };
}

function bytesOf({ access }: State, { kind, name }: RecordName): number {
  if (kind === 'role') return LEASE_BYTES + roleBytes(access.roles.get(name));
  return LEASE_BYTES + (kind === 'user' ? userBytes(access.users.get(name)) : 0);
}
