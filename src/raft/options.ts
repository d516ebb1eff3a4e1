/** The timing and the limits of a `Raft` core. */
export interface RaftOptions {
  /** How often a leader sends heartbeats. */
  readonly heartbeatMs: number;
  /** A follower that hears nothing for between once and twice this long seeks election. */
  readonly electionTimeoutMs: number;
  /** A node whose flush has been pending this long stops leading, and does not campaign. */
  readonly diskStallMs: number;
  /** The size of one append. A larger entry travels alone. */
  readonly maxAppendBytes: number;
  /** How many appends may be on their way to one follower. */
  readonly maxInflightAppends: number;
  /** How many bytes may be on their way to one follower. */
  readonly maxInflightBytes: number;
  /** With this much uncommitted, or this much unflushed, a node takes no more entries. */
  readonly maxBacklogBytes: number;
  /**
   * A read replica that has answered a heartbeat gets no other for this long. At most an election timeout.
   * @internal
   */
  readonly replicaRestMs?: number | undefined;
  /**
   * Heartbeats are due at multiples of `heartbeatMs`, so those of all a node's groups share one write to each peer.
   * @internal
   */
  readonly alignsHeartbeats?: boolean | undefined;
}

const MIB = 1024 * 1024;

/** Options for a local network: a heartbeat every 100 ms, and an election timeout of 500 ms. */
export const DEFAULT_RAFT_OPTIONS: RaftOptions = {
  heartbeatMs: 100,
  electionTimeoutMs: 500,
  diskStallMs: 3000,
  maxAppendBytes: MIB,
  maxInflightAppends: 64,
  maxInflightBytes: 8 * MIB,
  maxBacklogBytes: 64 * MIB,
};
