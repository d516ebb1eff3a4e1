// Dealing the stores of a backup out to another number of shards. A plain store counts as one.
//
// The home shard has every user, role and lease, and the others only copies of those that their keys
// and locks rest on. It was saved last, so a lease or a namespace that it lacks has ended, and what
// another shard still had on it is left out. So is the history, which a restore compacts anyway.

import type { ByteString } from '../base/byte-string.ts';
import { invalidConfig } from '../config/schema.ts';
import { MAX_SHARDED_ROLE_BYTES } from '../kv/commands/access.ts';
import { Access, roleBytes } from '../kv/state/access.ts';
import { holderOf, type Lock } from '../kv/state/locks.ts';
import { partsBesideKeys } from '../kv/state/snapshot-encoder.ts';
import { PUBLIC_SPACE, type Space } from '../kv/state/spaces.ts';
import type { State } from '../kv/state/state.ts';
import { HOME_SHARD } from '../kv/state/subscriptions.ts';
import { emptyTableChunk } from '../node/snapshots/contents.ts';
import type { File } from '../platform/files/file-system.ts';
import { type Head, type Part, Parts } from '../protocol/generated/store.ts';
import { type GroupId, MAIN_GROUP } from '../protocol/ids.ts';
import { encode, type Sparse } from '../protocol/protobuf/protobuf.ts';
import { type KeyValue, NO_LEASE } from '../protocol/requests.ts';
import { virtualShardOf } from '../protocol/virtual-shards.ts';
import { lastIdOf } from '../raft/membership.ts';
import { shardTableOf } from '../shard/directory/directory.ts';
import { type Snapshot, SnapshotWriter } from '../storage/snapshots/snapshot-file.ts';
import type { Backup, SavedGroup } from './backup-reading.ts';
import { headerFor, type Instant, instantAt, type NewSnapshots } from './force-new-cluster.ts';
import { mergeKeys } from './saved-keys.ts';

/** Each new shard gathers this much before it writes. */
const BATCH_BYTES = 128 * 1024;
const KEY_OVERHEAD_BYTES = 64;

type SavedStore = Required<SavedGroup>;

/** Writes a snapshot of each `held` group, of so many shards. With none, group 0 gets everything. */
export async function reshard(
  place: NewSnapshots,
  backup: Backup,
  shards: number,
  held: readonly GroupId[],
): Promise<Snapshot[]> {
  const stores = [...backup.groups.values()].filter((each): each is SavedStore => !!each.store);
  const home = (backup.groups.get(HOME_SHARD) ?? backup.main).store as State;
  if (shards > 0) checkRoles(home.access);
  const spaces = new Set([PUBLIC_SPACE, ...[...home.access.users.values()].map((u) => u.space)]);
  const isLive = (space: Space, lease: string): boolean =>
    spaces.has(space) && (lease === NO_LEASE || home.leases.byId.get(lease)?.space === space);
  const table = shardTableOf(shards);
  const targets = new Map<GroupId, NewShard>();
  const targetOf = (key: ByteString): NewShard | undefined =>
    targets.get(shards === 0 ? MAIN_GROUP : (table[virtualShardOf(key)] as GroupId));

  const [instant, head] = [instantOf(backup, stores), headOf(stores, home, shards)];
  const files: File[] = [];
  try {
    for (const group of held) {
      const path = place.snapshots.draftPath();
      const file = await place.snapshots.files.create(path);
      files.push(file);
      const writer = await SnapshotWriter.begin(file, headerFor(place, group, instant));
      const target = new NewShard(writer, path, home, group <= HOME_SHARD);
      await target.begin(shards === 0 ? 0 : forgottenThroughMs(backup, stores), head);
      targets.set(group, target);
    }
    await mergeKeys(stores, (space, entry) =>
      isLive(space, entry.lease) ? targetOf(entry.key)?.addKey(space, entry) : undefined,
    );
    for (const lock of stores.flatMap(({ store }) => [...store.locks.byAddress.values()])) {
      // Its key has gone with the holder's lease, and a restore ends the sessions of those who wait.
      if (!isLive(lock.space, holderOf(lock)?.lease ?? NO_LEASE)) continue;
      const claims = [...lock.claims].filter(([, { lease }]) => isLive(lock.space, lease));
      targetOf(lock.key)?.addLock({ ...lock, claims: new Map(claims) });
    }
    const drafts: Snapshot[] = [];
    for (const target of targets.values()) drafts.push(await target.end());
    return drafts;
  } finally {
    await Promise.all(files.map((file) => file.close()));
  }
}

function checkRoles({ roles }: Access): void {
  const large = [...roles.values()].find((role) => roleBytes(role) > MAX_SHARDED_ROLE_BYTES);
  if (!large) return;
  const problem = `The role ${JSON.stringify(large.name)} takes ${roleBytes(large)} bytes, and a sharded store allows ${MAX_SHARDED_ROLE_BYTES}`;
  throw invalidConfig(`${problem}; split it into several roles, and take a new backup`);
}

function highest(stores: readonly SavedStore[], of: (saved: SavedStore) => number): number {
  return Math.max(...stores.map(of));
}

/** Past every entry of the old logs, so that each lease counts as renewed before the restore. */
function instantOf({ main }: Backup, stores: readonly SavedStore[]): Instant {
  const index = highest(stores, ({ snapshot }) => snapshot.index);
  const term = highest(stores, ({ snapshot }) => snapshot.term);
  const { membership, takenAtMs } = main.snapshot;
  return instantAt({ index, term }, takenAtMs, lastIdOf(membership.membership));
}

/** A key can come from any old shard, so each new one goes on from the highest revision of them all. */
function headOf(stores: readonly SavedStore[], home: State, shards: number): Sparse<Head> {
  const { access, settings } = home;
  const revision = highest(stores, ({ store }) => store.keys.revision);
  const quotaBytes = stores.reduce((sum, { store }) => sum + store.settings.quotaBytes, 0);
  const leaseOffset = highest(stores, ({ store }) => store.restoration?.leaseOffset ?? 0);
  return {
    revision,
    compactRevision: revision + 1,
    settings: { ...settings, quotaBytes: Math.ceil(quotaBytes / Math.max(1, shards)) },
    isAccessEnabled: access.isEnabled,
    trustsCertificates: access.trustsCertificates,
    hasPrivateData: access.hasPrivateData,
    lastSpace: access.lastSpace,
    accessChanges: access.changes,
    restoration: { leaseOffset },
  };
}

/**
 * The record of recent writes does not say which keys they were of, so it cannot be dealt out. A new
 * shard refuses every retry that it could have held. A shard's request ids carry a time, and a plain
 * store's an index, which is far below any time. A restored plain store refuses a time by itself.
 */
function forgottenThroughMs({ main }: Backup, stores: readonly SavedStore[]): number {
  const lastRequest = highest(stores, ({ lastRequestIndex }) => lastRequestIndex);
  return Math.max(lastRequest, Math.floor(main.snapshot.takenAtMs));
}

/** The snapshot of one new shard, as it is written. */
class NewShard {
  readonly #writer: SnapshotWriter;
  readonly #path: string;
  readonly #home: State;
  readonly #isHome: boolean;
  readonly #locks: Lock[] = [];
  /** What its keys and locks rest on. */
  readonly #used = { spaces: new Set<Space>(), leases: new Set<string>() };
  #batch = { space: PUBLIC_SPACE, keys: [] as KeyValue[], bytes: 0 };

  constructor(writer: SnapshotWriter, path: string, home: State, isHome: boolean) {
    this.#writer = writer;
    this.#path = path;
    this.#home = home;
    this.#isHome = isHome;
  }

  async begin(forgottenThroughIndex: number, head: Sparse<Head>): Promise<void> {
    await this.#writer.add(emptyTableChunk(forgottenThroughIndex));
    await this.#write({ head });
  }

  addKey(space: Space, entry: KeyValue): Promise<void> | undefined {
    const isFull = space !== this.#batch.space || this.#batch.bytes >= BATCH_BYTES;
    const writing = isFull ? this.#writeBatch(space) : undefined;
    this.#batch.keys.push(entry);
    this.#batch.bytes += KEY_OVERHEAD_BYTES + entry.key.length + entry.value.length;
    this.#used.spaces.add(space);
    this.#used.leases.add(entry.lease);
    return writing;
  }

  addLock(lock: Lock): void {
    this.#locks.push(lock);
    for (const { lease } of lock.claims.values()) this.#used.leases.add(lease);
  }

  async end(): Promise<Snapshot> {
    await this.#writeBatch(PUBLIC_SPACE);
    const leases = [...this.#home.leases.byId.values()].filter(
      ({ id }) => this.#isHome || this.#used.leases.has(id),
    );
    const access = this.#isHome ? this.#home.access : this.#copiesOfUsers();
    for (const part of partsBesideKeys({ leases, locks: this.#locks, access }))
      await this.#write(part);
    return this.#writer.end(this.#path);
  }

  #copiesOfUsers(): Access {
    const access = new Access();
    for (const user of this.#home.access.users.values())
      if (this.#used.spaces.has(user.space)) access.setUser({ ...user, passwordHash: undefined });
    return access;
  }

  async #writeBatch(nextSpace: Space): Promise<void> {
    const { space, keys } = this.#batch;
    this.#batch = { space: nextSpace, keys: [], bytes: 0 };
    if (keys.length > 0) await this.#write({ space, keys });
  }

  #write(part: Sparse<Part>): Promise<void> {
    return this.#writer.add({ section: 'state', data: encode(Parts, { parts: [part] }) });
  }
}
