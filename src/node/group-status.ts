import type { GroupStatus, MemberStatus, SnapshotStatistics } from '../protocol/node-status.ts';
import type { GroupContext } from './group-context.ts';

/** One group as this node sees it, in the form that clients are given. */
export function groupStatus(
  { appliedIndex, log, raft }: GroupContext,
  members: readonly MemberStatus[],
  snapshots: SnapshotStatistics,
  isAsleep: boolean,
): GroupStatus {
  const { role, term, leaderId, lastIndex, commitIndex } = raft;
  return {
    role: role === 'preCandidate' ? 'candidate' : role,
    term,
    leaderId,
    firstIndex: log.firstIndex(),
    lastIndex,
    commitIndex,
    appliedIndex: appliedIndex(),
    members,
    snapshots,
    isAsleep,
  };
}
