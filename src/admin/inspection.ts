// Reading a backup, or a stopped node's directory.

import { toText } from '../base/byte-string.ts';
import { invariant, KeelsonError } from '../base/errors.ts';
import { HOME_SHARD } from '../kv/state/subscriptions.ts';
import { decodeProposals, type Proposal } from '../node/writes/proposal.ts';
import { Command } from '../protocol/generated/store.ts';
import { type GroupId, MAIN_GROUP } from '../protocol/ids.ts';
import { decode } from '../protocol/protobuf/protobuf.ts';
import type { Entry } from '../raft/entry.ts';
import { membershipIn } from '../raft/membership.ts';
import {
  type Application,
  type Identity,
  logFolderOf,
  snapshotFolderOf,
} from '../storage/data-directory.ts';
import { DatabaseStorage } from '../storage/database/database-storage.ts';
import { openBackup } from '../storage/snapshots/backup-file.ts';
import { readFrames } from '../storage/snapshots/frames.ts';
import { type Snapshot, verifySnapshot } from '../storage/snapshots/snapshot-file.ts';
import { SnapshotStore } from '../storage/snapshots/snapshot-store.ts';
import { inspect, storedEntries } from '../storage/wal/recovery.ts';
import { damaged, withFile } from '../storage/whole-file.ts';
import { holdsStore } from './applications.ts';
import { readBackup } from './backup-reading.ts';
import { verifyKeys } from './checkpoints.ts';
import { digestOf } from './file-digest.ts';
import {
  openGeneration,
  type StoppedNode,
  SYSTEM_RUNTIME,
  withStoppedNode,
} from './stopped-node.ts';
import { entriesFrom } from './survivor-report.ts';

export interface GroupSummary extends Pick<Snapshot, 'index' | 'takenAtMs' | 'bytes'> {
  readonly id: GroupId;
  readonly name: string;
  readonly revision: number | undefined;
  readonly keyCount: number | undefined;
}

/** The instant is that of group 0. The figures of a store are 0 where there is none. */
export interface BackupSummary extends Snapshot {
  readonly application: Application;
  /** Those beside group 0. */
  readonly groups: readonly GroupSummary[];
  /** Of a sharded store, the highest. */
  readonly revision: number;
  readonly compactRevision: number;
  readonly keyCount: number;
  readonly leaseCount: number;
  readonly userCount: number;
}

export interface DirectorySummary {
  readonly identity: Identity;
  readonly entries: number;
  /** The remains of a write that was never acknowledged follow the log. The next start drops them. */
  readonly hasTornTail: boolean;
  readonly snapshots: readonly Snapshot[];
}

interface StoredLogs {
  readonly groups: readonly GroupId[];
  readonly isTorn: boolean;
  baseIndex(group: GroupId): number;
  entries(group: GroupId, from: number): AsyncIterable<Entry>;
}

/** Checks a backup, and reads it as a restore would. */
export async function inspectBackup(
  file: string,
  runtime = SYSTEM_RUNTIME,
): Promise<BackupSummary> {
  const { application, bytes, directory, groups, main } = await readBackup(file, runtime);
  const stores = [...groups.values()].flatMap(({ store }) => store ?? []);
  const home = (groups.get(HOME_SHARD) ?? main).store;
  const described = (directory?.liveGroups ?? []).flatMap(({ id, name }) => {
    const { snapshot, store } = groups.get(id) ?? {};
    if (!snapshot) return [];
    const { index, bytes, takenAtMs } = snapshot;
    const [revision, keyCount] = [store?.keys.revision, store?.keys.count];
    return { id, name, index, takenAtMs, bytes, revision, keyCount };
  });
  return {
    ...main.snapshot,
    path: file,
    bytes,
    application,
    groups: described,
    revision: Math.max(0, ...stores.map(({ keys }) => keys.revision)),
    compactRevision: Math.max(0, ...stores.map(({ keys }) => keys.compactRevision)),
    keyCount: stores.reduce((count, { keys }) => count + keys.count, 0),
    leaseCount: home?.leases.byId.size ?? 0,
    userCount: home?.access.users.size ?? 0,
  };
}

/** The SHA-256 of a backup. One that `etcdctl snapshot save` wrote ends in a digest, which is checked. */
export function backupDigest(path: string, { files } = SYSTEM_RUNTIME): Promise<string> {
  return withFile(files.open(path, 'read'), async (file) => {
    const { sha256, trailer, bytes } = await digestOf(file);
    if (trailer === 'right' || (await openBackup(files, path)).checksum !== undefined)
      return sha256;
    const frames = readFrames(file, path, 'check');
    let next = await frames.next();
    while (!next.done) next = await frames.next();
    if (next.value === bytes) return sha256;
    throw damaged(path, next.value, 'what follows the backup is not its SHA-256');
  });
}

/** Checks every record and snapshot, and any keys on disk. Fails with `DATA_CORRUPTION`, naming the file and the offset. */
export function verifyDirectory(
  dataDir: string,
  runtime = SYSTEM_RUNTIME,
): Promise<DirectorySummary> {
  return withStoppedNode(dataDir, runtime, async (node) => {
    const { directory, files, identity } = node;
    if (!identity.hasLog) return { identity, entries: 0, hasTornTail: false, snapshots: [] };
    const logs = await openLogs(node);
    const store = await SnapshotStore.inspect(files, directory.pathOf(snapshotFolderOf(identity)));
    const snapshots: Snapshot[] = [];
    let entries = 0;
    for (const group of logs.groups) {
      for await (const _ of logs.entries(group, 1)) entries++;
      for (const [at, { path }] of store.list(group).entries()) {
        const snapshot = await verifySnapshot(files, path);
        if (at === 0 && snapshot.isCheckpoint) await verifyKeys(node, snapshot);
        snapshots.push(snapshot);
      }
      if ((store.list(group)[0]?.index ?? 0) >= logs.baseIndex(group)) continue;
      throw new KeelsonError(
        'DATA_CORRUPTION',
        `No snapshot of group ${group} holds the entries through ${logs.baseIndex(group)}`,
      );
    }
    return { identity, entries, hasTornTail: logs.isTorn, snapshots };
  });
}

/** Describes each entry of one group's log, without the values and the hashes of passwords. */
export function dumpLog(
  dataDir: string,
  {
    group = MAIN_GROUP,
    from = 1,
  }: { readonly group?: GroupId | undefined; readonly from?: number | undefined },
  visit: (description: Record<string, unknown>) => Promise<void> | void,
  runtime = SYSTEM_RUNTIME,
): Promise<void> {
  return withStoppedNode(dataDir, runtime, async (node) => {
    if (!node.identity.hasLog) return;
    const isStore = holdsStore(node.identity.application, group);
    const logs = await openLogs(node);
    if (group !== MAIN_GROUP && !logs.groups.includes(group))
      throw new KeelsonError('UNKNOWN_GROUP', `${dataDir} holds no log of group ${group}`);
    for await (const entry of logs.entries(group, from))
      for (const description of describe(entry, isStore)) await visit(description);
  });
}

/** An entry that several writes share is described once for each. */
function describe(entry: Entry, isStore: boolean): Record<string, unknown>[] {
  const { index, term, kind } = entry;
  if (kind === 'noop') return [{ index, term, kind }];
  if (kind === 'membership') return [{ index, term, kind, ...membershipIn(entry).membership }];
  return decodeProposals(entry.data).map((write) => describeWrite(entry, write, isStore));
}

function describeWrite(
  { index, term, kind, timeMs }: Entry,
  { id, command }: Proposal,
  isStore: boolean,
): Record<string, unknown> {
  const common = {
    index,
    term,
    kind,
    timeMs,
    client: id.client,
    sequence: id.sequence,
    bytes: command.length,
  };
  if (!isStore) return common;
  const { request, internal } = decode(Command, command);
  return {
    ...common,
    operation: (request ?? internal)?.type,
    key: request && 'key' in request ? toText(request.key) : undefined,
  };
}

/** The write-ahead log is read without a change. Another engine has to be opened. */
async function openLogs(node: StoppedNode): Promise<StoredLogs> {
  const { directory, files, identity } = node;
  if (identity.storage === 'wal') {
    const stored = await inspect(
      files,
      directory.pathOf(logFolderOf(identity)),
      identity.clusterId,
    );
    const baseIndex = (group: GroupId): number => stored.indexes.get(group)?.base.index ?? 0;
    const entries = (group: GroupId, from: number): AsyncIterable<Entry> =>
      storedEntries(files, stored, group, Math.max(from, baseIndex(group) + 1));
    return { groups: [...stored.indexes.keys()], isTorn: stored.isTorn, baseIndex, entries };
  }
  const { storage } = await openGeneration(node, identity);
  invariant(storage instanceof DatabaseStorage, 'the other durable engines are databases');
  return {
    groups: storage.groups,
    isTorn: false,
    baseIndex: (group) => storage.log(group).firstIndex() - 1,
    async *entries(group, from): AsyncGenerator<Entry> {
      const log = storage.log(group);
      for await (const chunk of entriesFrom(log, Math.max(from, log.firstIndex()))) yield* chunk;
    },
  };
}
