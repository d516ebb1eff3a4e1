// Which copy of each group a recovery keeps. From the same reports, each survivor comes to the same plan.

import { KeelsonError } from '../base/errors.ts';
import { areOtherHistories } from '../protocol/history.ts';
import { type GroupId, MAIN_GROUP, type NodeId } from '../protocol/ids.ts';
import { historyIdOf, type Member, type Membership, memberOf } from '../raft/membership.ts';
import { majorityOf } from '../raft/quorum.ts';
import type { Directory } from '../shard/directory/directory.ts';
import { type GroupRecord, replicaOn, Tally } from '../shard/directory/records.ts';
import { directoryIn, type ReplicaReport, type SurvivorReport } from './survivor-report.ts';

/**
 * | fate | what may be lost |
 * | --- | --- |
 * | `whole` | Nothing: the survivors are a majority of its voters. |
 * | `lostMajority` | Whatever the others committed after the log that is kept. |
 * | `lostAll` | Everything, since no survivor has a copy. |
 */
export type Fate = 'whole' | 'lostMajority' | 'lostAll';

export interface GroupPlan {
  readonly id: GroupId;
  /** Group 0 has none. */
  readonly record: GroupRecord | undefined;
  readonly fate: Fate;
  /** The survivors that have the best copy. If there is no copy, the one that is to hold the group. */
  readonly keptBy: readonly NodeId[];
  readonly best: ReplicaReport | undefined;
  /** The most that any survivor knew to be committed. */
  readonly commitIndex: number;
}

export interface Plan {
  /** Of the new cluster. */
  readonly members: readonly Member[];
  readonly main: GroupPlan & { readonly best: ReplicaReport };
  readonly others: readonly GroupPlan[];
  /** From the best copy of group 0. */
  readonly directory: Directory | undefined;
}

interface Copy extends ReplicaReport {
  readonly survivor: SurvivorReport;
}

export function planRecovery(reports: readonly SurvivorReport[]): Plan {
  checkOneCluster(reports);
  const copies = new Map<GroupId, Copy[]>();
  for (const survivor of reports.toSorted((a, b) => a.nodeId - b.nodeId)) {
    for (const replica of survivor.replicas)
      copies.set(replica.group, [...(copies.get(replica.group) ?? []), { ...replica, survivor }]);
  }
  const mainCopies = copies.get(MAIN_GROUP) as Copy[];
  const best = bestOf(mainCopies) as Copy;
  const main = { ...planGroup(MAIN_GROUP, undefined, mainCopies), best };
  const directory = directoryIn(best.survivor);
  // The reports carry a directory to every survivor. Any other state stays with those that have it.
  const staying = mainCopies.filter(
    ({ survivor }) => directory || main.keptBy.includes(survivor.nodeId),
  );
  const members = membersOf(staying, best.membership);
  const others = (directory?.liveGroups ?? []).map((record) =>
    planGroup(record.id, record, copies.get(record.id) ?? []),
  );
  return { members, main, others: withHolders(others, members), directory };
}

/** Logs of two histories can agree in index and term, and still differ. */
function checkOneCluster(reports: readonly SurvivorReport[]): void {
  const historyOf = ({ replicas: [main] }: SurvivorReport): string =>
    (main && main.commitIndex > 1 && historyIdOf(main.membership)) || '';
  for (const [at, one] of reports.entries()) {
    for (const other of reports.slice(0, at)) {
      if (one.nodeId === other.nodeId)
        throw new KeelsonError(
          'INVALID_REQUEST',
          `Two reports are from node ${one.nodeId}; give one for each survivor`,
        );
      if (one.clusterId === other.clusterId && !areOtherHistories(historyOf(one), historyOf(other)))
        continue;
      const problem = `Nodes ${other.nodeId} and ${one.nodeId} belong to different clusters`;
      throw new KeelsonError('CLUSTER_MISMATCH', problem);
    }
  }
}

/** As in an election: the highest term, and then the longest log. */
function bestOf(copies: readonly Copy[]): Copy | undefined {
  return copies.toSorted((a, b) => b.term - a.term || b.index - a.index)[0];
}

function planGroup(
  id: GroupId,
  record: GroupRecord | undefined,
  copies: readonly Copy[],
): GroupPlan {
  const best = bestOf(copies);
  if (!best) return { id, record, fate: 'lostAll', keptBy: [], best, commitIndex: 0 };
  const keptBy = copies
    .filter(({ index, term }) => index === best.index && term === best.term)
    .map(({ survivor }) => survivor.nodeId);
  const commitIndex = Math.max(...copies.map((copy) => copy.commitIndex));
  const fate = hasMajority(best.membership, record, copies) ? 'whole' : 'lostMajority';
  return { id, record, fate, keptBy, best, commitIndex };
}

/** If the best copy could be elected by these alone, it has every committed entry. */
function hasMajority(
  membership: Membership,
  record: GroupRecord | undefined,
  copies: readonly Copy[],
): boolean {
  // One that has lost its directory, or dropped its log and is catching up again, has forgotten what it acknowledged.
  const remembers = ({
    survivor: { nodeId, incarnation },
    index,
    mayBeNewcomer,
  }: Copy): boolean => {
    const recorded = memberOf(membership, nodeId)?.incarnation;
    const isNamed = recorded === undefined ? !mayBeNewcomer : recorded === incarnation;
    return isNamed && index >= ((record && replicaOn(record, nodeId)?.admittedIndex) ?? 0);
  };
  const present = copies.filter(remembers).map(({ survivor }) => survivor.nodeId);
  return [membership.voters, membership.outgoingVoters].every(
    (voters) =>
      voters.length === 0 ||
      voters.filter((id) => present.includes(id)).length >= majorityOf(voters.length),
  );
}

/** A node that was never to vote stays so, unless only such are left. */
function membersOf(survivors: readonly Copy[], former: Membership): Member[] {
  const members = survivors.map(({ survivor: { nodeId: id, nextIncarnation }, membership }) => {
    const { address, promotion } = memberOf(former, id) ?? memberOf(membership, id) ?? {};
    return { id, address, incarnation: nextIncarnation, promotion };
  });
  const hasVoter = members.some(({ promotion }) => promotion !== 'never');
  return members.map(({ promotion, ...member }) =>
    hasVoter && promotion === 'never' ? { ...member, promotion } : member,
  );
}

/** Gives each group that has no copy to the survivor that holds the fewest. */
function withHolders(groups: readonly GroupPlan[], members: readonly Member[]): GroupPlan[] {
  const load = new Tally();
  for (const node of groups.flatMap(({ keptBy }) => keptBy)) load.add(node, 1);
  return groups.map((group) => {
    if (group.best) return group;
    const holder = load.sort(members.map(({ id }) => id))[0] as NodeId;
    load.add(holder, 1);
    return { ...group, keptBy: [holder] };
  });
}
