import type { NodeId } from '../../../raft/entry.ts';
import { memberOf } from '../../../raft/membership.ts';
import { hasQuorum } from '../../../raft/quorum.ts';
import type { Raft } from '../../../raft/raft.ts';
import type { LogStore } from '../../../storage/storage-engine.ts';

export interface RunningReplica {
  readonly raft: Raft;
  readonly log: LogStore;
  readonly incarnation: string | undefined;
}

/**
 * A node that lacks an entry, and whose log a quorum would vote for. If the entry is committed, that
 * election would lose it, whether or not this run happens to hold the election.
 */
export function electableWithout(
  index: number,
  term: number | undefined,
  replicas: ReadonlyMap<NodeId, RunningReplica>,
): NodeId | undefined {
  for (const [id, { raft, log }] of replicas) {
    if (raft.role === 'learner' || index < log.firstIndex() || log.term(index) === term) continue;
    // Its core has taken entries, and perhaps a membership, that its log is about to be given.
    if (raft.lastIndex !== log.lastIndex()) continue;
    const wouldGrant = (voter: NodeId): boolean => {
      const other = replicas.get(voter);
      const { incarnation = other?.incarnation } = memberOf(raft.membership, voter) ?? {};
      return (
        other?.raft.isAbstaining === false &&
        other.incarnation === incarnation &&
        isAsRecent(log, other.log)
      );
    };
    if (hasQuorum(raft.membership, wouldGrant)) return id;
  }
  return undefined;
}

function isAsRecent(log: LogStore, other: LogStore): boolean {
  const lastTerm = (of: LogStore): number => of.term(of.lastIndex()) ?? 0;
  return (lastTerm(log) - lastTerm(other) || log.lastIndex() - other.lastIndex()) >= 0;
}
