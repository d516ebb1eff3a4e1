import type { KeelsonError } from '../base/errors.ts';
import type { Platform } from '../platform/platform.ts';
import type { GroupId, NodeId } from '../raft/entry.ts';
import type { Raft } from '../raft/raft.ts';
import type { SnapshotStore } from '../storage/snapshots/snapshot-store.ts';
import type { LogStore } from '../storage/storage-engine.ts';
import type { PeerMessage } from '../transport/peer-messages.ts';
import type { GroupOptions } from './options.ts';
import type { Bandwidth } from './snapshots/sender.ts';

/** What the parts of one running group share. */
export interface GroupContext extends Platform {
  readonly nodeId: NodeId;
  readonly incarnation: string;
  readonly peerAddress: string | undefined;
  readonly clusterId: string;
  readonly group: GroupId;
  readonly options: GroupOptions;
  readonly raft: Raft;
  readonly log: LogStore;
  readonly snapshots: SnapshotStore;
  readonly bandwidth: Bandwidth;
  appliedIndex(): number;
  /** The size of the node's whole log. */
  logBytes(): number;
  objectToRemoval(id: NodeId): KeelsonError | undefined;
  send(to: NodeId, message: PeerMessage): void;
  /** Gives the core some input, unless the group has stopped. Its effects follow within the turn. */
  input(give: () => void): void;
  /** Stops the node. */
  fail(error: unknown): void;
}
