/** A node's identity in its cluster: a whole number from 1 to 2^32 - 1. */
export type NodeId = number;

export const MAX_NODE_ID = 2 ** 32 - 1;

/** One Raft group among those that share a node. A plain cluster is group 0. */
export type GroupId = number;

/** The group of a plain cluster. Its members are the cluster's. */
export const MAIN_GROUP: GroupId = 0;
