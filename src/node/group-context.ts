import type { KeelsonError } from '../base/errors.ts';
import type { Platform } from '../platform/platform.ts';
import { newId } from '../platform/random.ts';
import { historyIdFrom } from '../protocol/history.ts';
import { type GroupId, MAIN_GROUP, type NodeId } from '../protocol/ids.ts';
import type { RestoredLog } from '../raft/log.ts';
import { Raft } from '../raft/raft.ts';
import type { SnapshotStore } from '../storage/snapshots/snapshot-store.ts';
import type { LogStore } from '../storage/storage-engine.ts';
import type { PeerMessage } from '../transport/peer-messages.ts';
import type { HistoryGuard } from './identity/history-guard.ts';
import { MissedCommits } from './identity/missed-commits.ts';
import type { ClusterVersion } from './membership/cluster-version.ts';
import type { MetNodes } from './membership/met-nodes.ts';
import type { GroupSetup, NodeContext } from './node-context.ts';
import type { GroupOptions } from './options.ts';
import type { Bandwidth } from './snapshots/bandwidth.ts';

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
  readonly lock: NodeContext['lock'];
  readonly bandwidth: Bandwidth;
  readonly turns: NodeContext['turns'];
  readonly version: ClusterVersion;
  readonly met: MetNodes;
  readonly history: HistoryGuard;
  appliedIndex(): number;
  /** The group's version at that index. */
  appliedVersion(): number;
  /** About what the applied entries after one index and through another weigh. */
  bytesBetween(afterIndex: number, throughIndex: number): number;
  /** The size of the node's whole log. */
  logBytes(): number;
  objectToRemoval(id: NodeId): KeelsonError | undefined;
  clientAddressOf(id: NodeId): string | undefined;
  send(to: NodeId, message: PeerMessage): void;
  /** Gives the core some input, unless the group has stopped. Its effects follow within the turn. */
  input(give: () => void): void;
  /** Stops the node. */
  fail(error: unknown): void;
}

/** Starts a group's core on what its storage holds, and binds the node's parts to that group. */
export function newGroupContext(
  host: NodeContext,
  setup: Omit<GroupSetup<never>, 'program'>,
  log: RestoredLog,
  group: Pick<GroupContext, 'appliedIndex' | 'appliedVersion' | 'bytesBetween' | 'input' | 'fail'>,
): GroupContext {
  const { id, incarnation, instrumentation, platform, storage, transport } = host;
  const options = { ...host.options, ...setup.options, ...instrumentation.options };
  const missed = new MissedCommits(host.identity, setup.id);
  const raft = new Raft({
    id,
    incarnation,
    isNewcomer: setup.admittedIndex > 0,
    isWiped: setup.isWiped,
    missedIndex: missed.savedIndex,
    abstainsBelowIndex: setup.isPlaced ? setup.admittedIndex : 0,
    promisedUntilMs: host.identity.promisedUntilMs,
    newHistoryId:
      setup.id === MAIN_GROUP
        ? (continuesLog) => historyIdFrom(host.clusterId, continuesLog, newId(platform.random))
        : undefined,
    options,
    random: instrumentation.electionRandom ?? platform.random,
    log,
    hardState: storage.hardState.load(setup.id),
    nowMs: platform.clock.monotonicMs(),
  });
  if (setup.id === MAIN_GROUP) host.mainRaft = raft;
  const send = (to: NodeId, message: PeerMessage): void => {
    instrumentation.sent?.(to, setup.id, message);
    transport.send(to, setup.id, message);
  };
  return {
    ...host,
    ...platform,
    ...group,
    nodeId: id,
    group: setup.id,
    options,
    raft,
    log: storage.log(setup.id),
    logBytes: () => storage.statistics().bytes,
    objectToRemoval: (member) => setup.objectToRemoval?.(member),
    clientAddressOf: (member) => transport.clientAddressOf(member),
    send(to, message): void {
      if (message.type !== 'appendRejected') send(to, message);
      else missed.onceSaved(raft.missedIndex, () => send(to, message));
    },
  };
}
