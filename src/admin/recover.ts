// Making a new cluster from the directories of the nodes that are left of an old one.

import { createHash } from 'node:crypto';
import { KeelsonError } from '../base/errors.ts';
import { HOME_SHARD } from '../kv/state/subscriptions.ts';
import type { FileSystem } from '../platform/files/file-system.ts';
import { type GroupId, MAIN_GROUP } from '../protocol/ids.ts';
import { lastIdOf, NO_MEMBERSHIP } from '../raft/membership.ts';
import type { NodeStorage } from '../server/bootstrap.ts';
import { Lifetime } from '../server/lifetime.ts';
import type { GroupRecord } from '../shard/directory/records.ts';
import {
  type DataDirectory,
  type Identity,
  logFolderOf,
  snapshotFolderOf,
} from '../storage/data-directory.ts';
import type { Snapshot } from '../storage/snapshots/snapshot-file.ts';
import { type Backup, readBackup } from './backup-reading.ts';
import { wholeChunksOf } from './checkpoints.ts';
import {
  checkRaise,
  draftSnapshot,
  forceNewCluster,
  instantAt,
  restorationCommands,
} from './force-new-cluster.ts';
import { draftDirectory } from './group-directory.ts';
import { removeFolders } from './made-folders.ts';
import { type GroupPlan, type Plan, planRecovery } from './recovery-plan.ts';
import { type Recovery, summaryOf } from './recovery-summary.ts';
import {
  openGeneration,
  type StoppedNode,
  SYSTEM_RUNTIME,
  withStoppedNode,
} from './stopped-node.ts';
import {
  entriesFrom,
  reportAt,
  type Survey,
  type SurvivorReport,
  survey,
} from './survivor-report.ts';

const ID_DIGITS = 16;

/** All but `approve` must be the same on each survivor. */
export interface RecoverOptions {
  readonly raiseRevisionBy?: number | undefined;
  /** The report of every survivor, this one too. Without them, this node is the only one. */
  readonly survivors?: readonly string[] | undefined;
  /** A backup of the cluster, for the groups that no survivor has a copy of. */
  readonly backup?: string | undefined;
  /** Any other such group begins again, empty. Without this, it is refused. */
  readonly allowEmpty?: boolean | undefined;
  /** Told what would be done, before anything is changed. It throws, or gives `false`, to leave it at that. */
  readonly approve?: ((recovery: Recovery) => Promise<boolean>) | undefined;
}

/** Writes down what a stopped node holds, for a recovery together with others. */
export function reportSurvivor(
  dataDir: string,
  file: string,
  runtime = SYSTEM_RUNTIME,
): Promise<SurvivorReport> {
  return withStoppedNode(dataDir, runtime, async (node) => {
    const { report } = await survey(node, await openGeneration(node, node.identity));
    await reportAt(runtime.files, file).write(report);
    return report;
  });
}

/**
 * Makes a stopped node a founder of a new cluster. Its data is copied to the next generation of its
 * directory, and one write of the identity switches over, so a crash leaves it as it was.
 */
export async function recoverSurvivor(
  dataDir: string,
  options: RecoverOptions = {},
  runtime = SYSTEM_RUNTIME,
): Promise<Recovery> {
  const { raiseRevisionBy, survivors, allowEmpty = false, approve } = options;
  checkRaise(raiseRevisionBy);
  return withStoppedNode(dataDir, runtime, async (node) => {
    const source = await openGeneration(node, node.identity);
    const own = await survey(node, source);
    const given = await Promise.all(
      (survivors ?? []).map((f) => reportAt(runtime.files, f).read()),
    );
    const reports = survivors ? given.sort((a, b) => a.nodeId - b.nodeId) : [own.report];
    checkReported(own.report, reports);
    const plan = planRecovery(reports);
    const backup =
      options.backup === undefined ? undefined : await readBackup(options.backup, runtime);
    if (backup && backup.main.snapshot.clusterId !== node.identity.clusterId)
      throw new KeelsonError(
        'CLUSTER_MISMATCH',
        `${options.backup} is a backup of another cluster`,
      );

    // Survivors that would differ in any entry come to different ids, and refuse each other.
    const origin = JSON.stringify([reports, raiseRevisionBy, backup?.checksum]);
    const clusterId = createHash('sha256').update(origin).digest('hex').slice(0, ID_DIGITS);
    const recovery = summaryOf(plan, { ...own.report, clusterId }, reports, backup);
    const obstacle = findObstacle(recovery, allowEmpty);
    if (approve && !(await approve({ ...recovery, obstacle }))) return { ...recovery, obstacle };
    if (obstacle) throw new KeelsonError('UNSAFE_CHANGE', obstacle);
    const timeMs = Math.max(...reports.map(({ reportedAtMs }) => reportedAtMs));
    await apply(
      { node, source, own, plan, backup, timeMs, raiseRevisionBy },
      recovery,
      runtime.files,
    );
    return recovery;
  });
}

/** The others count on this node to hold just what it has reported. */
function checkReported(now: SurvivorReport, reports: readonly SurvivorReport[]): void {
  const contentsOf = ({ clusterId, incarnation, replicas }: SurvivorReport): string =>
    JSON.stringify([clusterId, incarnation, replicas.map((r) => [r.group, r.index, r.term])]);
  const reported = reports.find(({ nodeId }) => nodeId === now.nodeId);
  if (reported && contentsOf(reported) === contentsOf(now)) return;
  const problem = reported
    ? `Node ${now.nodeId} has run, or been recovered, since its report was made; if it has only run, write a new report and give that to every survivor`
    : `None of the reports is from node ${now.nodeId}; list the report of every survivor in --survivors, including this one`;
  throw new KeelsonError('DIRECTORY_MISMATCH', problem);
}

function findObstacle(
  { nodeId, members, groups }: Recovery,
  allowEmpty: boolean,
): string | undefined {
  if (!members.includes(nodeId)) {
    const advice = 'recover on that node, and then have this one join it with an empty directory';
    return `Node ${members[0]} has a more up-to-date log than node ${nodeId}; ${advice}`;
  }
  const empty = groups.filter(({ source }) => source === 'empty').map(({ name }) => name);
  if (empty.length === 0 || allowEmpty) return undefined;
  const which = empty.length > 5 ? `${empty.length} groups` : empty.join(', ');
  const advice = 'Name more nodes with --survivors, give a --backup, or add --allow-empty';
  return `No survivor has a copy of ${which}. ${advice}`;
}

interface Work {
  readonly node: StoppedNode;
  readonly source: NodeStorage;
  readonly own: Survey;
  readonly plan: Plan;
  readonly backup: Backup | undefined;
  readonly timeMs: number;
  readonly raiseRevisionBy: number | undefined;
}

async function apply(
  work: Work,
  { clusterId, access }: Recovery,
  files: FileSystem,
): Promise<void> {
  const { node, plan } = work;
  const { directory, identity: old } = node;
  const identity = {
    ...old,
    clusterId,
    incarnation: plan.members.find(({ id }) => id === old.nodeId)?.incarnation as string,
    generation: await directory.nextGeneration(old),
    admittedIndex: 0,
    missedIndexes: {},
    hasLog: true,
  };
  const lifetime = new Lifetime(node.platform.logger);
  try {
    await fillGeneration(work, await openGeneration({ ...node, lifetime }, identity), access);
    await directory.writeIdentity(identity);
  } catch (error) {
    await lifetime.end();
    await removeUnlessInUse(directory, identity, files).catch(() => {});
    throw error;
  } finally {
    await lifetime.end();
  }
}

/** A write of the identity that has failed may still have switched over. */
async function removeUnlessInUse(
  directory: DataDirectory,
  identity: Identity,
  files: FileSystem,
): Promise<void> {
  if ((await directory.readIdentity())?.generation === identity.generation) return;
  await removeFolders(directory, [snapshotFolderOf(identity), logFolderOf(identity)], files);
}

async function fillGeneration(
  work: Work,
  target: NodeStorage,
  access: Recovery['access'],
): Promise<void> {
  const { node, plan, timeMs, raiseRevisionBy } = work;
  const { nodeId, application } = node.identity;
  const held = [plan.main, ...plan.others.filter(({ keptBy }) => keptBy.includes(nodeId))];
  for (const group of held) {
    const { id, keptBy, best } = group;
    await fillLog(work, target, group);
    const inGroup = plan.members.filter((member) => keptBy.includes(member.id));
    const closesAccess = id === HOME_SHARD && access === 'closed';
    forceNewCluster(target.storage.log(id), {
      former: best?.membership ?? NO_MEMBERSHIP.membership,
      founders: id === MAIN_GROUP ? plan.members : inGroup.map(({ promotion: _, ...rest }) => rest),
      timeMs,
      commands: restorationCommands(application, id, raiseRevisionBy, closesAccess),
    });
  }
  await Promise.all(held.map(({ id }) => target.storage.log(id).flush()));
}

/** Gives the new generation all of one group that comes before its new membership. */
async function fillLog(work: Work, target: NodeStorage, { id, best }: GroupPlan): Promise<void> {
  const log = target.storage.log(id);
  const isDirectory = id === MAIN_GROUP && work.plan.directory !== undefined;
  const draft = await (isDirectory
    ? draftMain(work, target)
    : draftGroup(work, target, id, !!best));
  if (draft) {
    const { index, term } = await target.snapshots.adopt(draft);
    log.reset({ index, term });
  }
  if (isDirectory || !best) return;
  for await (const entries of entriesFrom(work.source.storage.log(id), log.lastIndex() + 1)) {
    log.append(entries);
    await log.flush();
  }
}

async function draftGroup(
  { node, own, backup }: Work,
  target: NodeStorage,
  group: GroupId,
  hasSurvived: boolean,
): Promise<Snapshot | undefined> {
  if (hasSurvived) {
    const snapshot = own.snapshots.get(group);
    return snapshot && draftSnapshot(target, group, snapshot, wholeChunksOf(node, snapshot));
  }
  const saved = backup?.groups.get(group);
  return saved && draftSnapshot(target, group, saved.snapshot, saved.chunks());
}

function draftMain({ plan, backup, timeMs }: Work, target: NodeStorage): Promise<Snapshot> {
  const { main, others } = plan;
  const directory = plan.directory as NonNullable<Plan['directory']>;
  const placed = others.map(({ id, record, keptBy, best }) => ({
    ...(record as GroupRecord),
    nodes: keptBy,
    // That of the new membership, so a node that loses its data takes no older one for its own.
    admittedIndex: ((best ?? backup?.groups.get(id)?.snapshot)?.index ?? 0) + 1,
  }));
  const instant = instantAt(main.best, timeMs, lastIdOf(main.best.membership));
  return draftDirectory(target, instant, directory, placed, directory.shards);
}
