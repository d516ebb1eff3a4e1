/** A node's identity in its cluster: a whole number from 1 to 2^32 - 1. */
export type NodeId = number;

export const MAX_NODE_ID = 2 ** 32 - 1;

/** One Raft group among those that share a node. A plain cluster is group 0. */
export type GroupId = number;

/** The group of a plain cluster. Its members are the cluster's. */
export const MAIN_GROUP: GroupId = 0;

export const MEMBER_NAME_RULE = 'a name has 1 to 253 characters, and no control character';

/** Each membership in the log holds the names, and tools print them in rows. */
export function isMemberName(text: string): boolean {
  return /^[^\p{Cc}\p{Cs}]{1,253}$/u.test(text);
}
