/** Packets that were dropped, by cause. */
export interface DropCounts {
  /** It carried the name of another cluster. */
  otherCluster: number;
  /** No key opened it, or only one side encrypts. An encrypted packet that was altered is here. */
  wrongKey: number;
  /** It was larger than this member accepts. */
  oversized: number;
  /** It was damaged, or was not a gossip packet. */
  malformed: number;
  /** It was of a version of the protocol that this member does not speak. */
  unsupportedVersion: number;
  /** It was for a member that used to have this address. */
  misdirected: number;
  /** A bound was reached: on connections, on probes for others, on broadcasts or on members. */
  overload: number;
}

export type DropReason = keyof DropCounts;

/** Counts since the start, over UDP and TCP together. */
export class Counters {
  packetsSent = 0;
  bytesSent = 0;
  packetsReceived = 0;
  bytesReceived = 0;
  /** Probes that got no answer by any way. */
  failedProbes = 0;
  /** Rumours about this member that it had to deny. */
  refutations = 0;
  /** Times that another running member was found to have this one's id. */
  idConflicts = 0;
  readonly dropped: DropCounts = {
    otherCluster: 0,
    wrongKey: 0,
    oversized: 0,
    malformed: 0,
    unsupportedVersion: 0,
    misdirected: 0,
    overload: 0,
  };
}

/** What a member has counted since it started, and how it is doing now. */
export interface GossipStatistics extends Readonly<Counters> {
  /** 0 when well. It rises while this member seems to be the slow one, and slows its probes. */
  readonly healthScore: number;
  /** Rumours and broadcasts that are still being passed on. */
  readonly queued: number;
}
