import { DEFAULT_RAFT_OPTIONS, type RaftOptions } from '../raft/options.ts';

export interface GroupOptions extends RaftOptions {
  /** Whether a node that does not lead passes calls on, or answers `NOT_LEADER`. */
  readonly forwarding: boolean;
  /** How many writes may wait on one node, and how many reads. */
  readonly maxWaitingCalls: number;
  /** How many bytes of writes may wait on one node. */
  readonly maxWaitingBytes: number;
}

export const DEFAULT_GROUP_OPTIONS: GroupOptions = {
  ...DEFAULT_RAFT_OPTIONS,
  forwarding: true,
  maxWaitingCalls: 65_536,
  maxWaitingBytes: 384 * 1024 * 1024,
};
