import { KeelsonError, messageOf, toKeelsonError } from '../base/errors.ts';
import type { Timer } from '../platform/clock.ts';
import { RELEASE } from '../protocol/generated/release.ts';
import type { History } from '../protocol/history.ts';
import { type GroupId, MAIN_GROUP, type NodeId } from '../protocol/ids.ts';
import type { NodeStatus, TakenSnapshot } from '../protocol/node-status.ts';
import { PEER_VERSIONS } from '../protocol/versions.ts';
import { LOG_START } from '../raft/entry.ts';
import { memberOf } from '../raft/membership.ts';
import type { AppMessage, PeerMessage, RelayMessage } from '../transport/peer-messages.ts';
import type { Introduction, PeerHandler, Sender } from '../transport/transport.ts';
import { Backups } from './backups/backups.ts';
import { type AnyGroup, Group } from './group.ts';
import { HybridClock } from './hybrid-clock.ts';
import { HistoryGuard } from './identity/history-guard.ts';
import { admit } from './membership/admission.ts';
import { ClusterVersion } from './membership/cluster-version.ts';
import { MetNodes } from './membership/met-nodes.ts';
import type { GroupSetup, NodeContext, NodeParts } from './node-context.ts';
import { Peers } from './peers.ts';
import { sendHostBeats } from './quiescence/host-beats.ts';
import { NodeLiveness } from './quiescence/node-liveness.ts';
import { Bandwidth } from './snapshots/bandwidth.ts';
import { snapshotAll } from './snapshots/on-demand.ts';
import { Turns } from './turns.ts';

const TICKS_PER_HEARTBEAT = 4;

export interface NodeSetup extends NodeParts {
  /** Peer addresses to use in place of those in the log. */
  readonly addresses?: ReadonlyMap<NodeId, string> | undefined;
  /** The highest version that this node lets its cluster be raised to. */
  readonly maxClusterVersion?: number | undefined;
  readonly name?: string | undefined;
  readonly isMemoryFirst: boolean;
  /** Told once, when a failed disk or a broken invariant has stopped the node. */
  failed(error: KeelsonError): void;
}

/** Runs Raft groups over one storage engine, one transport and one timer. */
export class Node {
  readonly host: NodeContext;
  readonly backups: Backups;
  /** Takes the calls that other nodes pass on, for groups that they do not hold. */
  relayed: (from: NodeId, group: GroupId, message: RelayMessage) => void = () => {};
  /** Takes an application's own messages. */
  requested: (from: NodeId, message: AppMessage) => void = () => {};
  /** How long the timer has been kept waiting. */
  readonly loop = { ticks: 0, lagMs: 0, maxLagMs: 0 };
  readonly #setup: NodeSetup;
  readonly #groups = new Map<GroupId, AnyGroup>();
  readonly #stopping = new Set<Promise<void>>();
  readonly #peers: Peers;
  #isConnected = false;
  #arePeersStale = false;
  /** Set once the node sends host beats. */
  #hasVotes: (() => boolean) | undefined;
  #timer: Timer | undefined;
  #stopReason: KeelsonError | undefined;

  constructor(setup: NodeSetup) {
    this.#setup = setup;
    const { maxClusterVersion, name } = setup;
    const met = new MetNodes(setup.id, {
      ...PEER_VERSIONS,
      release: RELEASE,
      maxClusterVersion,
      name,
    });
    this.host = {
      ...setup,
      met,
      bandwidth: new Bandwidth(setup.options.transferBytesPerSecond),
      liveness: new NodeLiveness(setup.platform, setup.options, (id) => this.#wakeGroupsOf(id)),
      version: new ClusterVersion(
        met,
        () => this.host.mainRaft?.membership.members.map(({ id }) => id) ?? [],
        () => {
          // The leader of each other group raises its version too.
          for (const group of this.#groups.values()) group.wake();
        },
      ),
      turns: new Turns(setup.platform.clock),
      time: new HybridClock(setup.platform.clock),
      history: new HistoryGuard(
        setup.clusterId,
        setup.platform,
        setup.options.electionTimeoutMs,
        () => this.host.mainRaft,
      ),
      mainRaft: undefined,
      hasData: () => this.#hasData(),
      membershipChanged: () => this.#refreshPeers(),
      failed: (error) => this.#fail(error),
    };
    this.backups = new Backups(this.host, () => this.#groups.get(MAIN_GROUP) as AnyGroup);
    this.#peers = new Peers(this.host, setup.addresses);
    this.#tick(setup.platform.clock.monotonicMs());
  }

  /** Begins to talk to its peers. Until then the node changes nothing that they could hold it to. */
  connect(): void {
    this.#isConnected = true;
    this.host.transport.start(this.#handler());
    this.#refreshPeers();
  }

  get isConnected(): boolean {
    return this.#isConnected;
  }

  async openGroup<Result>(setup: GroupSetup<Result>): Promise<Group<Result>> {
    const group = await Group.open(this.host, setup);
    this.#groups.set(setup.id, group);
    if (this.#stopReason) this.#halt(group, this.#stopReason);
    else this.#refreshPeers();
    return group;
  }

  /**
   * Stops a group if it runs, and drops what is stored of it. One that has moved may come back, so
   * it keeps its term: without that it would follow a deposed leader.
   */
  async dropGroup(id: GroupId, fate: 'moved' | 'removed'): Promise<void> {
    const { keysFolder, snapshots, storage } = this.host;
    const group = this.#groups.get(id);
    this.#groups.delete(id);
    await group?.stop(new KeelsonError('LEADER_CHANGED', `Group ${id} has been ${fate}`));
    // The log goes first, since one that is purged cannot be opened without its snapshot.
    if (fate === 'removed') {
      await storage.removeGroup(id);
    } else if (storage.log(id).lastIndex() > 0) {
      storage.log(id).reset(LOG_START);
      await storage.log(id).flush();
    }
    await snapshots.removeAllBut(id, []);
    if (!keysFolder.holdsAnyOf(id)) return;
    // Or a checkpoint could come back without its database.
    await snapshots.flush();
    await keysFolder.removeAllBut(id, []);
  }

  /** From now on the node tells its peers that it is up, which lets quiet groups sleep. */
  beginHostBeats(hasVotes: () => boolean): void {
    this.#hasVotes = hasVotes;
  }

  /** Whether a node, this one too, is up and votes in every group that it should. */
  hasVotes(id: NodeId): boolean {
    return id === this.host.id ? (this.#hasVotes?.() ?? false) : this.host.liveness.hasVotes(id);
  }

  statusOf(group: AnyGroup): NodeStatus {
    const { id, clusterId, storage, isMemoryFirst } = this.#setup;
    return {
      id,
      clusterId,
      ...group.status(),
      storage: storage.statistics(),
      release: RELEASE,
      clusterVersion: this.host.version.current,
      unsafeMemoryFirst: isMemoryFirst,
    };
  }

  /** Takes a snapshot of each group now, and purges the logs behind them. */
  snapshot(): Promise<TakenSnapshot> {
    return snapshotAll([...this.#groups.values()]);
  }

  foundAddress(id: NodeId, address: string): void {
    if (this.#peers.found(id, address)) this.#refreshPeers();
  }

  /** Resolves when each group that this node leads has another leader, or soon anyway. */
  async transferLeadership(): Promise<void> {
    const { id, options, platform } = this.#setup;
    const handOver = (group: AnyGroup): Promise<void> =>
      new Promise((resolve) => {
        const done = (): void => {
          timer.cancel();
          stopWatching();
          resolve();
        };
        const timer = platform.clock.after(2 * options.electionTimeoutMs, done);
        const stopWatching = group.leader.onChange((leader) => {
          if (this.#stopReason || (leader && leader.id !== id)) done();
        });
      });
    await Promise.all(
      [...this.#groups.values()].filter((group) => group.transferLeadership()).map(handOver),
    );
  }

  get leadsOthers(): boolean {
    return (
      this.#peers.ids.length > 0 &&
      [...this.#groups.values()].some(({ leader }) => leader.state?.id === this.#setup.id)
    );
  }

  /** Nothing is sent, written or acknowledged after this. Idempotent. */
  stop(reason: KeelsonError = new KeelsonError('CLOSED', 'The node has stopped')): void {
    if (this.#stopReason) return;
    this.#stopReason = reason;
    this.#timer?.cancel();
    for (const group of this.#groups.values()) this.#halt(group, reason);
  }

  /** Resolves once the state machines have stopped, and no snapshot is open. */
  async close(): Promise<void> {
    this.stop();
    await Promise.all(this.#stopping);
  }

  #halt(group: AnyGroup, reason: KeelsonError): void {
    const { logger } = this.#setup.platform;
    const report = (error: unknown): void =>
      logger.error({ error: messageOf(error) }, 'a state machine failed to stop');
    this.#stopping.add(group.stop(reason).catch(report));
  }

  #handler(): PeerHandler {
    const [peers, { history, liveness }] = [this.#peers, this.host];
    return {
      get introduction(): Introduction {
        return peers.introduction;
      },
      get history(): History {
        return history.own;
      },
      greeted: (id, greeting) => peers.greeted(id, greeting),
      refused: (_, error) => peers.refused(error),
      gone: (id) => {
        liveness.gone(id);
        for (const group of this.#groups.values()) group.peerGone(id);
      },
      receive: (sender, group, message) => this.#receive(sender, group, message),
      admit: (request, versions) =>
        admit(this.host, this.#groups.get(MAIN_GROUP), request, versions),
      identify: (request) => peers.identify(request),
    };
  }

  #receive(sender: Sender, group: GroupId, message: PeerMessage): void {
    const { history, liveness, time } = this.host;
    if (!history.admits(sender, message)) return;
    this.host.instrumentation.received?.(sender.id, group, message);
    if (message.type === 'hostBeat') {
      time.observe(message.timeMs);
      liveness.receive(sender.id, message);
    } else if (message.type === 'relay' || message.type === 'relayReply') {
      this.relayed(sender.id, group, message);
    } else if (message.type === 'appRequest' || message.type === 'appAnswer') {
      this.requested(sender.id, message);
    } else {
      this.#groups.get(group)?.receive(sender, message);
    }
  }

  /** A founder's own entries are of term 1. */
  #hasData(): boolean {
    const { history, mainRaft, storage } = this.host;
    return (
      history.own.isCommitted || (storage.log(MAIN_GROUP).term(mainRaft?.commitIndex ?? 0) ?? 0) > 1
    );
  }

  #tick(dueMs: number): void {
    const { options, platform } = this.#setup;
    const nowMs = platform.clock.monotonicMs();
    this.loop.ticks++;
    this.loop.lagMs = Math.max(0, nowMs - dueMs);
    this.loop.maxLagMs = Math.max(this.loop.maxLagMs, this.loop.lagMs);
    this.host.turns.gathering.tick();
    for (const group of this.#groups.values()) group.tick();
    if (this.#isConnected) this.#peers.tick(nowMs);
    // At the end of the turn, for the same reason as a group's own tick.
    if (this.#hasVotes) platform.clock.endOfTurn(() => this.#beat());
    const intervalMs = Math.ceil(options.heartbeatMs / TICKS_PER_HEARTBEAT);
    this.#timer = platform.clock.after(intervalMs, () => this.#tick(nowMs + intervalMs));
  }

  #beat(): void {
    if (this.#stopReason || !this.#hasVotes) return;
    sendHostBeats(this.host, this.#peers.ids, this.#groups, this.#hasVotes);
  }

  #wakeGroupsOf(id: NodeId): void {
    for (const group of this.#groups.values()) if (memberOf(group.membership, id)) group.wake();
  }

  /** Once for all the groups that change in a turn. */
  #refreshPeers(): void {
    if (this.#arePeersStale || !this.#isConnected) return;
    this.#arePeersStale = true;
    queueMicrotask(() => {
      this.#arePeersStale = false;
      if (!this.#stopReason) this.#peers.connect();
    });
  }

  #fail(cause: unknown): void {
    if (this.#stopReason) return;
    const error = toKeelsonError(cause);
    this.stop(error);
    this.#setup.failed(error);
  }
}
