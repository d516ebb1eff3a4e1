import type { NodeId } from '../raft/entry.ts';
import type { StorageStatistics } from '../storage/storage-engine.ts';

export interface Leader {
  readonly id: NodeId;
  readonly term: number;
}

export interface MemberStatus {
  readonly id: NodeId;
  /** A learner gets the log and will vote once promoted. A replica gets the log and never votes. */
  readonly role: 'voter' | 'learner' | 'replica';
  readonly peerAddress: string | undefined;
  /** Known once the answering node has been in touch with this member. */
  readonly clientAddress: string | undefined;
}

/** One node's view of one of its groups. */
export interface GroupStatus {
  readonly role: 'leader' | 'follower' | 'candidate' | 'learner';
  readonly term: number;
  readonly leaderId: NodeId | undefined;
  readonly lastIndex: number;
  readonly commitIndex: number;
  readonly appliedIndex: number;
  readonly members: readonly MemberStatus[];
}

/** One node's view of itself and of its cluster. */
export interface NodeStatus extends GroupStatus {
  readonly id: NodeId;
  readonly clusterId: string;
  readonly storage: StorageStatistics;
}
