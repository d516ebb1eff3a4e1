import type { NodeId } from './ids.ts';

/** A node that leads, and when it was elected. */
export interface Leader {
  /** The id of the node. */
  readonly id: NodeId;
  /** The term of its election. A later leader has a higher one. */
  readonly term: number;
}

/** Who is in a cluster. */
export interface MembershipView {
  /** The log index of the change that led to this. */
  readonly index: number;
  /** They elect the leader, and a write needs a majority of them. */
  readonly voters: readonly NodeId[];
  /** They get the log, and vote once they are promoted. */
  readonly learners: readonly NodeId[];
  /** They get the log, and never vote. */
  readonly replicas: readonly NodeId[];
}

/** Why a learner is not a voter yet. */
export interface LearnerWait {
  /** `partner`: alone, it would make the number of voters even. `operator`: it is promoted by hand. */
  readonly reason: 'catchingUp' | 'unreachable' | 'partner' | 'operator';
  /** It has waited for unusually long. It is still eligible. */
  readonly isOnStandby: boolean;
}

/** One member of a cluster, as the answering node knows it. */
export interface MemberStatus {
  /** The id of the node. */
  readonly id: NodeId;
  /** Its option `name`, or `node-ID`. Undefined if it was added and has never started, and from release 0.1.0. */
  readonly name: string | undefined;
  /** A learner gets the log and will vote once promoted. A replica gets the log and never votes. */
  readonly role: 'voter' | 'learner' | 'replica';
  /** Where it listens for peers. A node that opens no socket has none. */
  readonly peerAddress: string | undefined;
  /** Known once the answering node, or from version 2 of the cluster a leader, has been in touch with this member. */
  readonly clientAddress: string | undefined;
  /** How far it has flushed the log. Only the leader knows this. */
  readonly matchIndex: number | undefined;
  /** Whether it answers heartbeats. Only the leader knows this. */
  readonly isReachable: boolean | undefined;
  /** For a learner, why it does not vote yet. Only the leader knows this. */
  readonly wait: LearnerWait | undefined;
  /** The version of its package. Known once the answering node has been in touch with it. */
  readonly release: string | undefined;
  /** The highest version of the cluster that it can run, and that its operator allows. Known when `release` is. */
  readonly maxClusterVersion: number | undefined;
}

/** The snapshots of one group on one node. */
export interface SnapshotStatistics {
  /** The last log entry in the newest snapshot, or 0 if there is none. */
  readonly index: number;
  /** The size of the newest snapshot. */
  readonly bytes: number;
  /** How many the node has taken since it started. */
  readonly taken: number;
  /** How many it has installed from a peer since it started. */
  readonly installed: number;
}

/** What a node has written when it was asked for a snapshot. */
export interface TakenSnapshot {
  /** The last log entry in it. With many groups, that of the group which lists them. */
  readonly index: number;
  /** The size of the files, all groups together. */
  readonly bytes: number;
  /** How many groups were snapshotted. */
  readonly groups: number;
}

/** One node's view of one of its groups. */
export interface GroupStatus {
  /** What this node is in the group now. */
  readonly role: 'leader' | 'follower' | 'candidate' | 'learner';
  /** The latest term that this node has seen. */
  readonly term: number;
  /** Undefined while this node knows of no leader. */
  readonly leaderId: NodeId | undefined;
  /** The oldest entry that the log holds. */
  readonly firstIndex: number;
  /** The newest entry that the log holds. */
  readonly lastIndex: number;
  /** The newest entry that this node knows to be committed. */
  readonly commitIndex: number;
  /** The newest entry that this node has applied. */
  readonly appliedIndex: number;
  /** In order of id. */
  readonly members: readonly MemberStatus[];
  /** Its snapshots on this node. */
  readonly snapshots: SnapshotStatistics;
  /** One of many groups on a node, which has been quiet and sends no heartbeats of its own. */
  readonly isAsleep: boolean;
}

/** One node's view of itself and of its cluster. */
export interface NodeStatus extends GroupStatus {
  /** The id of this node. */
  readonly id: NodeId;
  /** The same on every member. Nodes with different ones refuse each other. */
  readonly clusterId: string;
  /** The log of all its groups together. */
  readonly storage: StorageStatistics;
  /** The version of this node's package. */
  readonly release: string;
  /** Says which formats the cluster writes. It rises once every member can run the next. */
  readonly clusterVersion: number;
  /** This node acknowledges writes before it has flushed them, and so can lose them. */
  readonly unsafeMemoryFirst: boolean;
}

/** Where one of many groups lives. */
export interface GroupPlacement {
  /** Unlike the name, it is never used for another group. */
  readonly id: number;
  /** The name that it was created with. Those of shards are `shard-1` and on. */
  readonly name: string;
  /** The nodes whose replicas vote. */
  readonly voters: readonly NodeId[];
  /** Nodes that a replica is moving to. */
  readonly joining: readonly NodeId[];
  /** Nodes that a replica is moving from. */
  readonly leaving: readonly NodeId[];
  /** The node that leads whenever it is up. */
  readonly preferredLeaderId: NodeId;
  /** Known if the answering node holds the group. */
  readonly leaderId: NodeId | undefined;
  /** Its nodes were chosen by hand, and the balancer leaves it alone. */
  readonly isPinned: boolean;
}

/** The figures of a node's storage engine. */
export interface StorageStatistics {
  /** How many files the log has. 0 unless the engine is `wal`. */
  readonly segments: number;
  /** The size of the log: on disk, or in memory for an engine with no disk. */
  readonly bytes: number;
  /** How often it has flushed since it was opened. */
  readonly flushes: number;
  /** The size of the entries that are cached in memory. */
  readonly cacheBytes: number;
  /** Entries read from the cache. */
  readonly cacheHits: number;
  /** Entries read from the disk. */
  readonly cacheMisses: number;
}

export function isSameView(a: MembershipView, b: MembershipView): boolean {
  return (
    JSON.stringify([a.voters, a.learners, a.replicas]) ===
    JSON.stringify([b.voters, b.learners, b.replicas])
  );
}
