import type { GroupId } from '../../protocol/ids.ts';
import type { MissedIndexes, PeerStart } from '../../storage/data-directory.ts';

/** What a node's directory says of its starts, and the ways to change who it is. */
export interface IdentityStore {
  readonly startCount: number;
  /** A random id for each of the latest starts, the present one last. */
  readonly runs: readonly string[];
  /** As they were at this start. */
  readonly peerStarts: readonly PeerStart[];
  /** Until when a promise not to vote, made before this start, may last. */
  readonly promisedUntilMs: number;
  readonly missedIndexes: MissedIndexes;
  savePeerStarts(starts: readonly PeerStart[]): void;
  /** Resolves to whether it is durable. */
  saveMissedIndex(group: GroupId, index: number): Promise<boolean>;
  /** Stops the node. From its next start it counts as one that has lost its data. */
  reincarnate(reason: string): void;
  /** Stops a node that holds no data. From its next start it belongs to that cluster. */
  adopt(clusterId: string, reason: string): void;
}
