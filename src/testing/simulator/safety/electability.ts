import type { Clock } from '../../../platform/clock.ts';
import type { NodeId } from '../../../protocol/ids.ts';
import { type Membership, memberOf } from '../../../raft/membership.ts';
import type { Raft } from '../../../raft/raft.ts';
import type { LogStore } from '../../../storage/storage-engine.ts';

export interface RunningReplica {
  readonly raft: Raft;
  readonly log: LogStore;
  readonly incarnation: string | undefined;
  readonly clock: Clock;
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
    if (isQuorum(raft.membership, wouldGrant)) return id;
  }
  return undefined;
}

/** Written apart from the core's own count, so that a mistake there is not made here too. */
export function isQuorum(
  { voters, outgoingVoters }: Membership,
  counts: (id: NodeId) => boolean,
): boolean {
  const isMajority = (ids: readonly NodeId[]): boolean =>
    2 * ids.filter(counts).length > ids.length;
  return isMajority(voters) && (outgoingVoters.length === 0 || isMajority(outgoingVoters));
}

function isAsRecent(log: LogStore, other: LogStore): boolean {
  const lastTerm = (of: LogStore): number => of.term(of.lastIndex()) ?? 0;
  return (lastTerm(log) - lastTerm(other) || log.lastIndex() - other.lastIndex()) >= 0;
}
