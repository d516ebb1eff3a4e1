import { Observable } from '../../base/observable.ts';
import type { NodeId } from '../../protocol/ids.ts';
import { MAIN_GROUP } from '../../protocol/ids.ts';
import type { MembershipView } from '../../protocol/node-status.ts';
import { isSameView } from '../../protocol/node-status.ts';
import { isJoint, type LoggedMembership, memberOf, versionOf } from '../../raft/membership.ts';
import type { GroupContext } from '../group-context.ts';

/** The news of a loss lapses, so that a cluster whose every node was in memory can begin again. */
const LOSS_ELECTION_TIMEOUTS = 4;

/** Who is in the group as far as this node has applied, and whether this node still is. */
export class MembershipStatus {
  readonly view: Observable<MembershipView>;
  readonly #context: GroupContext;
  readonly #admittedIndex: number;
  readonly #removed: () => void;
  #applied: LoggedMembership;
  #quietSinceMs: number;
  #askedAtMs = Number.NEGATIVE_INFINITY;
  #toldOfLossAtMs = Number.NEGATIVE_INFINITY;

  constructor(
    context: GroupContext,
    applied: LoggedMembership,
    admittedIndex: number,
    removed: () => void,
  ) {
    this.#context = context;
    this.#admittedIndex = admittedIndex;
    this.#removed = removed;
    this.#applied = applied;
    this.#quietSinceMs = context.clock.monotonicMs();
    this.view = new Observable(viewOf(applied));
    this.#noteVersion();
  }

  /**
   * A founder that lost its directory looks to itself like a new one. Two of three would elect each
   * other, and found the cluster a second time. So it asks its peers, and abstains if one knows better.
   */
  get mustAbstain(): boolean {
    const { clock, options } = this.#context;
    const sinceMs = clock.monotonicMs() - this.#toldOfLossAtMs;
    return sinceMs < LOSS_ELECTION_TIMEOUTS * options.electionTimeoutMs && this.#isUnrecorded;
  }

  get #isUnrecorded(): boolean {
    const self = memberOf(this.#context.raft.membership, this.#context.nodeId);
    return this.#admittedIndex === 0 && self !== undefined && self.incarnation === undefined;
  }

  applied(logged: LoggedMembership): void {
    const { nodeId, raft } = this.#context;
    const { members: before } = this.#applied.membership;
    this.#applied = logged;
    this.#noteVersion();
    if (isJoint(logged.membership)) return;
    const view = viewOf(logged);
    if (!isSameView(view, this.view.state)) this.view.set(view);
    // The leader stopped sending to a member when it wrote the removal, so the log will not tell it.
    if (raft.role === 'leader') for (const { id } of before) this.asked(id);
    if (!memberOf(logged.membership, nodeId)) this.toldOfRemoval(logged.index);
  }

  /** A node that hears from no leader may have been removed while it was away. */
  tick(nowMs: number): void {
    const { nodeId, options, raft, send } = this.#context;
    if (raft.leaderId !== undefined) this.#quietSinceMs = nowMs;
    const isDue =
      nowMs - this.#quietSinceMs >= 2 * options.electionTimeoutMs ||
      (nowMs - this.#askedAtMs >= options.heartbeatMs && this.#isUnrecorded);
    if (!isDue) return;
    this.#quietSinceMs = this.#askedAtMs = nowMs;
    for (const { id } of raft.membership.members)
      if (id !== nodeId) send(id, { type: 'standingRequest' });
  }

  asked(by: NodeId): void {
    const { index, membership } = this.#applied;
    if (index > 0 && !memberOf(membership, by) && by !== this.#context.nodeId) {
      this.#context.send(by, { type: 'removal', index });
    }
  }

  toldOfLoss(): void {
    const { clock, group, logger } = this.#context;
    if (this.#isUnrecorded && !this.mustAbstain)
      logger.warn({ group }, 'this node has lost its data, and waits to be readmitted');
    this.#toldOfLossAtMs = clock.monotonicMs();
  }

  /** The memberships from before this node joined lack it too, and mean nothing. */
  toldOfRemoval(index: number): void {
    if (index > this.#admittedIndex) this.#removed();
  }

  #noteVersion(): void {
    const { group, version } = this.#context;
    if (group === MAIN_GROUP) version.applied(versionOf(this.#applied.membership));
  }
}

function viewOf({ index, membership: { members, voters } }: LoggedMembership): MembershipView {
  const others = members.filter(({ id, isLeaving }) => !voters.includes(id) && !isLeaving);
  const idsWhere = (isReplica: boolean): NodeId[] =>
    others.filter(({ promotion }) => (promotion === 'never') === isReplica).map(({ id }) => id);
  return { index, voters: [...voters], learners: idsWhere(false), replicas: idsWhere(true) };
}
