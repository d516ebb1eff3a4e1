import type { KeelsonError } from '../base/errors.ts';
import type { DirectoryLock } from '../platform/files/file-system.ts';
import type { Platform } from '../platform/platform.ts';
import type { GroupId, NodeId } from '../protocol/ids.ts';
import type { Raft } from '../raft/raft.ts';
import type { Application } from '../storage/data-directory.ts';
import type { KeysFolder } from '../storage/keys/keys-folder.ts';
import type { SnapshotStore } from '../storage/snapshots/snapshot-store.ts';
import type { StorageEngine } from '../storage/storage-engine.ts';
import type { Transport } from '../transport/transport.ts';
import type { Program } from './apply/state-machine.ts';
import type { HybridClock } from './hybrid-clock.ts';
import type { HistoryGuard } from './identity/history-guard.ts';
import type { IdentityStore } from './identity/identity-store.ts';
import type { Instrumentation } from './instrumentation.ts';
import type { ClusterVersion } from './membership/cluster-version.ts';
import type { MetNodes } from './membership/met-nodes.ts';
import type { GroupOptions } from './options.ts';
import type { NodeLiveness } from './quiescence/node-liveness.ts';
import type { Bandwidth } from './snapshots/bandwidth.ts';
import type { Turns } from './turns.ts';

/** What all the groups of a node run on. Whoever opened it closes it, after the node has stopped. */
export interface NodeParts {
  readonly id: NodeId;
  readonly incarnation: string;
  readonly clusterId: string;
  readonly peerAddress: string | undefined;
  /** Names what the node replicates, so that a node of another kind cannot join. */
  readonly application: Application;
  readonly identity: IdentityStore;
  readonly platform: Platform;
  readonly options: GroupOptions;
  readonly instrumentation: Instrumentation;
  readonly storage: StorageEngine;
  readonly snapshots: SnapshotStore;
  readonly keysFolder: KeysFolder;
  readonly lock: Pick<DirectoryLock, 'checkLease'>;
  readonly transport: Transport;
}

/** What a group needs from the node that it runs on. */
export interface NodeContext extends NodeParts {
  readonly bandwidth: Bandwidth;
  readonly time: HybridClock;
  readonly turns: Turns;
  readonly liveness: NodeLiveness;
  readonly version: ClusterVersion;
  readonly met: MetNodes;
  readonly history: HistoryGuard;
  /** The core of the main group, once that is open. */
  mainRaft: Raft | undefined;
  /** Whether the node holds more than a founder begins with. */
  hasData(): boolean;
  membershipChanged(): void;
  failed(error: unknown): void;
}

export interface GroupSetup<Result> {
  readonly id: GroupId;
  readonly program: Program<Result>;
  /** A committed index at which this node was a member. 0 for a founder. */
  readonly admittedIndex: number;
  /** The node has lost its data, so it is not the founder that this group names by the same id. */
  readonly isWiped?: boolean;
  /** Told when the group has let this node go. */
  removed(): void;
  /** Why the cluster cannot do without a member, if it cannot. The leader asks before any removal. */
  readonly objectToRemoval?: (id: NodeId) => KeelsonError | undefined;
  /**
   * One of many groups, which moves between nodes. It sleeps when it is quiet, may have been on this
   * node before, and takes writes whose `sinceIndex` is a time.
   */
  readonly isPlaced?: boolean;
  /** Where it differs from the node's. */
  readonly options?: Partial<GroupOptions>;
}
