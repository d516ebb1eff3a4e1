// Decides which replicas and leaderships to move next. It keeps nothing between two plans.
import type { NodeId } from '../../protocol/ids.ts';
import type { DirectoryCommand } from '../directory/directory.ts';
import {
  type GroupRecord,
  isJoining,
  isMoving,
  isStaying,
  replicaOn,
  Tally,
  votersOf,
} from '../directory/records.ts';

/** Each move is a snapshot or a log on its way to a node, so only a few run at once. */
export const MAX_MOVES = 4;
const MAX_LEADER_CHANGES = 8;

export interface Topology {
  readonly groups: readonly GroupRecord[];
  /** Every member of the cluster. */
  readonly nodes: readonly NodeId[];
  readonly draining: ReadonlySet<NodeId>;
  /** Those that have been silent for a while. They keep what they hold, and get no more. */
  readonly down: ReadonlySet<NodeId>;
}

export function planMoves(topology: Topology): DirectoryCommand[] {
  return new Plan(topology).commands;
}

class Plan {
  readonly commands: DirectoryCommand[] = [];
  readonly #topology: Topology;
  /** The nodes that can take more. */
  readonly #open: readonly NodeId[];
  /** Replicas on each node, once the moves under way have ended. */
  readonly #load = new Tally();
  readonly #busy = new Set<GroupRecord>();

  constructor(topology: Topology) {
    const { nodes, down } = topology;
    const groups = topology.groups.filter(({ isRemoved }) => !isRemoved);
    this.#topology = topology;
    this.#open = nodes.filter((node) => this.#mayStay(node) && !down.has(node));
    for (const { replicas } of groups) {
      for (const { node } of replicas.filter(isStaying)) this.#load.add(node, 1);
    }
    for (const group of topology.groups) this.#tidy(group);
    for (const group of groups) this.#finish(group);
    for (const group of groups) this.#replenish(group);
    this.#evenReplicas(groups);
    this.#evenLeaders(groups);
  }

  #mayStay(node: NodeId): boolean {
    return this.#topology.nodes.includes(node) && !this.#topology.draining.has(node);
  }

  #hasRoomFor(group: GroupRecord): boolean {
    // A group with no majority could not finish a move, and would take the place of one that can.
    return this.#busy.size < MAX_MOVES && !this.#busy.has(group) && !this.#isStuck(group);
  }

  #isStuck(group: GroupRecord): boolean {
    const { nodes, down } = this.#topology;
    const voters = group.replicas.filter(({ stage }) => stage === 'voting' || stage === 'leaving');
    const up = voters.filter(({ node }) => nodes.includes(node) && !down.has(node));
    return up.length <= voters.length / 2;
  }

  #order(type: 'invite' | 'dismiss' | 'prefer', group: GroupRecord, node: NodeId): void {
    this.commands.push({ type, group: group.id, node, isByHand: false });
    if (type === 'prefer') return;
    this.#busy.add(group);
    this.#load.add(node, type === 'invite' ? 1 : -1);
  }

  /** A node that has left the cluster will never report that it has dropped its data. */
  #tidy(group: GroupRecord): void {
    for (const { node, stage } of group.replicas) {
      if (this.#topology.nodes.includes(node) || !(group.isRemoved || stage === 'gone')) continue;
      this.commands.push({ type: 'forget', group: group.id, node });
    }
  }

  /** A move is an invitation, and once the new replica votes, the dismissal of the worst placed. */
  #finish(group: GroupRecord): void {
    const staying = group.replicas.filter(isStaying);
    const voters = votersOf(group);
    const hopeless = staying.find((replica) =>
      isJoining(replica)
        ? !this.#open.includes(replica.node)
        : !this.#topology.nodes.includes(replica.node) && voters.length > 1,
    );
    if (hopeless) {
      this.#order('dismiss', group, hopeless.node);
    } else if (staying.length > group.size) {
      const worst = this.#worstOf(voters);
      if (staying.some(isJoining)) this.#load.add(worst, -1);
      else this.#order('dismiss', group, worst);
    }
    if (isMoving(group) && !this.#isStuck(group)) this.#busy.add(group);
  }

  #worstOf(voters: readonly NodeId[]): NodeId {
    return (
      voters.find((node) => !this.#mayStay(node)) ?? (this.#load.sort(voters).at(-1) as NodeId)
    );
  }

  /** Gives a replica to a group that has too few, or that has one on a node which is drained. */
  #replenish(group: GroupRecord): void {
    const voters = votersOf(group);
    if (!this.#hasRoomFor(group)) return;
    if (voters.filter((node) => this.#mayStay(node)).length >= group.size) return;
    const [target] = this.#load.sort(this.#open.filter((node) => !voters.includes(node)));
    if (target === undefined) return;
    this.#order('invite', group, target);
    if (voters.length >= group.size) this.#load.add(this.#worstOf(voters), -1);
  }

  #evenReplicas(groups: readonly GroupRecord[]): void {
    for (let hasMoved = true; hasMoved && this.#busy.size < MAX_MOVES; ) {
      const nodes = this.#load.sort(this.#open);
      hasMoved = nodes
        .toReversed()
        .some((from) => nodes.some((to) => this.#move(groups, from, to)));
    }
  }

  #move(groups: readonly GroupRecord[], from: NodeId, to: NodeId): boolean {
    if (this.#load.of(from) - this.#load.of(to) < 2) return false;
    const group = groups.find(
      (each) =>
        !each.isPinned &&
        replicaOn(each, from)?.stage === 'voting' &&
        replicaOn(each, to)?.stage !== 'voting' &&
        this.#hasRoomFor(each),
    );
    if (!group) return false;
    this.#order('invite', group, to);
    this.#load.add(this.#worstOf(votersOf(group)), -1);
    return true;
  }

  #evenLeaders(groups: readonly GroupRecord[]): void {
    const leaders = new Tally();
    for (const { leaderId } of groups) leaders.add(leaderId, 1);
    const movable = new Set(groups.filter((each) => !each.isPinned && !this.#busy.has(each)));
    for (let count = 0; count < MAX_LEADER_CHANGES; ) {
      const chain = this.#findChain([...movable], leaders);
      if (!chain) return;
      for (const { group, to } of chain) {
        this.#order('prefer', group, to);
        movable.delete(group);
        leaders.add(group.leaderId, -1);
        leaders.add(to, 1);
        count++;
      }
    }
  }

  /**
   * A node that leads too many may share no group with one that leads too few. The surplus is then
   * passed along a chain of groups, each node between giving one and taking one.
   */
  #findChain(groups: readonly GroupRecord[], leaders: Tally): Handover[] | undefined {
    const fewest = Math.min(...this.#open.map((node) => leaders.of(node)));
    const ledBy = (node: NodeId): GroupRecord[] => groups.filter((each) => each.leaderId === node);
    for (const start of leaders.sort(this.#open).toReversed()) {
      if (leaders.of(start) - fewest < 2) break;
      const chains = new Map<NodeId, Handover[]>([[start, []]]);
      for (const [node, chain] of chains) {
        if (leaders.of(start) - leaders.of(node) >= 2) return chain;
        for (const group of ledBy(node)) {
          for (const to of votersOf(group)) {
            if (this.#open.includes(to) && !chains.has(to))
              chains.set(to, [...chain, { group, to }]);
          }
        }
      }
    }
    return undefined;
  }
}

interface Handover {
  readonly group: GroupRecord;
  readonly to: NodeId;
}
