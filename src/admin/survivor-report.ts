// What one survivor of a cluster holds. Its fellow survivors plan their recovery by it.

import { KeelsonError } from '../base/errors.ts';
import { HOME_SHARD } from '../kv/state/subscriptions.ts';
import { readChunk } from '../node/apply/log-reading.ts';
import { Replica } from '../node/apply/replica.ts';
import { chooseSnapshot } from '../node/recovery.ts';
import { chunksOf } from '../node/snapshots/contents.ts';
import type { FileSystem } from '../platform/files/file-system.ts';
import { newId } from '../platform/random.ts';
import { type GroupId, MAIN_GROUP } from '../protocol/ids.ts';
import type { Entry, LogPosition } from '../raft/entry.ts';
import { hasLostData, type Membership, membershipIn, NO_MEMBERSHIP } from '../raft/membership.ts';
import type { NodeStorage } from '../server/bootstrap.ts';
import { Directory } from '../shard/directory/directory.ts';
import type { Identity } from '../storage/data-directory.ts';
import { readChunks, type Snapshot } from '../storage/snapshots/snapshot-file.ts';
import type { LogStore } from '../storage/storage-engine.ts';
import { Document } from '../storage/whole-file.ts';
import { type AccessNews, NO_NEWS, newsAfter, newsInSnapshot } from './access-news.ts';
import { hasDirectory } from './applications.ts';
import type { StoppedNode } from './stopped-node.ts';

const VERSION = 1;

/** One group on one survivor. Its position is the end of its log. */
export interface ReplicaReport extends LogPosition {
  readonly group: GroupId;
  readonly commitIndex: number;
  /** The leader's clock at the last write, if the log holds one. */
  readonly lastWriteAtMs: number | undefined;
  /** The last one in the log. */
  readonly membership: Membership;
  /** An entry that names a founder by this node's id alone may mean an earlier directory. */
  readonly mayBeNewcomer?: boolean;
  /** Only of a shard of a store, other than the home shard. */
  readonly accessNews: AccessNews | undefined;
}

export interface SurvivorReport
  extends Pick<Identity, 'nodeId' | 'clusterId' | 'incarnation' | 'application'> {
  /** The one that it will have in the new cluster. So no two recoveries come to one cluster id. */
  readonly nextIncarnation: string;
  readonly reportedAtMs: number;
  /** Group 0 first. */
  readonly replicas: readonly ReplicaReport[];
  /** The groups that it should hold, and can't read. */
  readonly damaged: readonly GroupId[];
  /** Where there are many groups: their directory at the end of its log, in base64. */
  readonly directory: string | undefined;
}

/** What a survivor has stored. */
export interface Survey {
  readonly report: SurvivorReport;
  /** Of each group that has one: the snapshot that its log goes on from. */
  readonly snapshots: ReadonlyMap<GroupId, Snapshot | undefined>;
}

export function reportAt(files: FileSystem, path: string): Document<SurvivorReport> {
  return new Document(files, path, 'survivor', VERSION);
}

export function directoryIn({ directory: bytes }: SurvivorReport): Directory | undefined {
  if (bytes === undefined) return undefined;
  const directory = new Directory();
  directory.restore(Buffer.from(bytes, 'base64'));
  return directory;
}

/** Checks every snapshot and entry that a recovery would copy. */
export async function survey(node: StoppedNode, stored: NodeStorage): Promise<Survey> {
  const { identity, platform } = node;
  const { nodeId, clusterId, incarnation, application } = identity;
  const snapshots = new Map<GroupId, Snapshot | undefined>();
  const read = async (group: GroupId, replica?: Replica<unknown>): Promise<ReplicaReport> => {
    const snapshot = await snapshotOf(node, stored, group);
    snapshots.set(group, snapshot);
    if (snapshot) await replica?.restore(snapshot, readChunks(node.files, snapshot.path));
    let news = application === 'shards' && group > HOME_SHARD ? NO_NEWS : undefined;
    if (news && snapshot) news = await newsInSnapshot(readChunks(node.files, snapshot.path));
    return readLog(group, stored.storage.log(group), snapshot, replica, news);
  };

  const directory = hasDirectory(application) ? new Directory() : undefined;
  const main = await read(MAIN_GROUP, directory && new Replica<unknown>(directory.program));
  const lacksShards = application === 'shards' && directory?.shards === 0;
  if (!hasHadLeader(main) || lacksShards) throw noData(node, MAIN_GROUP);
  const [replicas, damaged] = [[main], [] as GroupId[]];
  for (const group of directory?.groups.keys() ?? []) {
    try {
      const replica = await read(group);
      if (hasHadLeader(replica)) replicas.push(replica);
    } catch (error) {
      if (!(error instanceof KeelsonError) || error.code !== 'DATA_CORRUPTION') throw error;
      damaged.push(group);
    }
  }
  const report = {
    ...{ nodeId, clusterId, incarnation, application, damaged },
    replicas: replicas.map((replica) => ({
      ...replica,
      mayBeNewcomer: mayBeNewcomer(identity, main, replica),
    })),
    nextIncarnation: newId(platform.random),
    reportedAtMs: platform.clock.wallMs(),
    directory: directory && (await inBase64(directory)),
  };
  return { report, snapshots };
}

/** The entries from `index` to the end, some at a time. */
export async function* entriesFrom(log: LogStore, index: number): AsyncGenerator<Entry[]> {
  for (let next = index; next <= log.lastIndex(); ) {
    const entries = await readChunk(log, next, log.lastIndex());
    yield entries;
    next += entries.length;
  }
}

function mayBeNewcomer(
  identity: Identity,
  main: ReplicaReport,
  { group, index }: ReplicaReport,
): boolean {
  const { admittedIndex, incarnation, missedIndexes, nodeId } = identity;
  const isBehind = index < (missedIndexes?.[group] ?? 0);
  return isBehind || admittedIndex > 0 || hasLostData(main.membership, nodeId, incarnation);
}

/** A founding entry is of term 1. A node that has lost its data writes that again, and has no more. */
function hasHadLeader({ term }: ReplicaReport): boolean {
  return term > 1;
}

async function snapshotOf(
  node: StoppedNode,
  { storage, snapshots }: NodeStorage,
  group: GroupId,
): Promise<Snapshot | undefined> {
  const [{ identity, platform }, log] = [node, storage.log(group)];
  const { clusterId } = identity;
  const { snapshot, damage } = await chooseSnapshot({ group, clusterId, log, snapshots, platform });
  if (!snapshot && log.firstIndex() > 1) throw damage ?? noData(node, group);
  return snapshot;
}

async function readLog(
  group: GroupId,
  log: LogStore,
  snapshot: Snapshot | undefined,
  replica: Replica<unknown> | undefined,
  newsBefore: AccessNews | undefined,
): Promise<ReplicaReport> {
  let { membership } = snapshot?.membership ?? NO_MEMBERSHIP;
  let lastWriteAtMs: number | undefined;
  let accessNews = newsBefore;
  for await (const entries of entriesFrom(log, (snapshot?.index ?? 0) + 1)) {
    await replica?.apply(entries);
    for (const entry of entries) {
      if (entry.kind === 'membership') ({ membership } = membershipIn(entry));
      if (entry.kind === 'command') lastWriteAtMs = entry.timeMs;
      accessNews &&= newsAfter(accessNews, entry);
    }
  }
  const [index, commitIndex] = [log.lastIndex(), log.committedIndex()];
  const term = log.term(index) ?? 0;
  return { group, index, term, commitIndex, lastWriteAtMs, membership, accessNews };
}

async function inBase64(directory: Directory): Promise<string> {
  const chunks: Uint8Array[] = [];
  for await (const chunk of chunksOf(directory.snapshot())) chunks.push(chunk);
  return Buffer.concat(chunks).toString('base64');
}

function noData({ directory }: StoppedNode, group: GroupId): KeelsonError {
  const what = group === MAIN_GROUP ? 'data' : `data of group ${group}`;
  return new KeelsonError('DATA_CORRUPTION', `${directory.path} holds no ${what} to recover`);
}
