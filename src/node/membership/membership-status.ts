import { Observable } from '../../base/observable.ts';
import type { Reply } from '../../base/reply.ts';
import type { NodeId } from '../../protocol/ids.ts';
import { MAIN_GROUP } from '../../protocol/ids.ts';
import type { MembershipView } from '../../protocol/node-status.ts';
import { isSameView } from '../../protocol/node-status.ts';
import { isJoint, type LoggedMembership, memberOf, versionOf } from '../../raft/membership.ts';
import type { GroupContext } from '../group-context.ts';
import type { GroupSetup } from '../node-context.ts';

/** Who is in the group as far as this node has applied, and whether this node still is. */
export class MembershipStatus {
  /** Changes only with the members and their roles. */
  readonly view: Observable<MembershipView>;
  /** Of the last membership that has been applied, which may have changed no more than an address. */
  readonly index: Observable<number>;
  readonly #context: GroupContext;
  readonly #setup: Pick<GroupSetup<never>, 'admittedIndex' | 'removed'>;
  readonly #catchUp: (reply: Reply<void>) => void;
  /** The latest index at which this very directory is known to have been a member. */
  #memberAtIndex: number;
  #applied: LoggedMembership;
  #quietSinceMs: number;
  #askedAtMs = Number.NEGATIVE_INFINITY;
  #wasToldOfLoss = false;

  constructor(
    context: GroupContext,
    applied: LoggedMembership,
    setup: Pick<GroupSetup<never>, 'admittedIndex' | 'removed'>,
    catchUp: (reply: Reply<void>) => void,
  ) {
    this.#context = context;
    this.#setup = setup;
    this.#catchUp = catchUp;
    this.#memberAtIndex = setup.admittedIndex;
    this.#applied = applied;
    this.#quietSinceMs = context.clock.monotonicMs();
    this.view = new Observable(viewOf(applied));
    this.index = new Observable(applied.index);
    this.#note();
  }

  /** The log names this directory, and the node is not waiting to be given back its vote. */
  get isAdmitted(): boolean {
    const [{ incarnation, nodeId }, { membership }] = [this.#context, this.#applied];
    const self = memberOf(membership, nodeId);
    const isBeingPromoted =
      isJoint(membership) &&
      membership.voters.includes(nodeId) &&
      !membership.outgoingVoters.includes(nodeId);
    return self?.incarnation === incarnation && self.promotion !== 'alone' && !isBeingPromoted;
  }

  get #isUnrecorded(): boolean {
    const self = memberOf(this.#context.raft.membership, this.#context.nodeId);
    return this.#setup.admittedIndex === 0 && self !== undefined && self.incarnation === undefined;
  }

  applied(logged: LoggedMembership): void {
    const { raft } = this.#context;
    const { members: before } = this.#applied.membership;
    this.#applied = logged;
    this.#note();
    if (isJoint(logged.membership)) return;
    const view = viewOf(logged);
    if (!isSameView(view, this.view.state)) this.view.set(view);
    this.index.set(logged.index);
    // The leader stopped sending to a member when it wrote the removal, so the log will not tell it.
    // A node that does find its removal in the log has been added again since.
    if (raft.role === 'leader') for (const { id } of before) this.#tellIfRemoved(id);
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

  /** Only the present membership decides, so a node that may lag catches up before it answers. */
  asked(by: NodeId): void {
    if (this.#lacks(by))
      this.#catchUp({ resolve: () => this.#tellIfRemoved(by), reject: () => {} });
  }

  /** Release 0.1.0 names no history, so this is how it shows that it has data. */
  toldOfLoss(): void {
    const { group, history, logger } = this.#context;
    if (!this.#isUnrecorded) return;
    if (!this.#wasToldOfLoss)
      logger.warn({ group }, 'this node has lost its data, and waits to be readmitted');
    this.#wasToldOfLoss = true;
    history.abstain();
  }

  /** The memberships from before this node joined lack it too, and mean nothing. */
  toldOfRemoval(index: number): void {
    if (index > this.#memberAtIndex) this.#setup.removed();
  }

  #lacks(id: NodeId): boolean {
    const { nodeId, raft } = this.#context;
    const { index, membership } = this.#applied;
    return (
      index > 0 && id !== nodeId && !memberOf(membership, id) && !memberOf(raft.membership, id)
    );
  }

  #tellIfRemoved(id: NodeId): void {
    if (this.#lacks(id)) this.#context.send(id, { type: 'removal', index: this.#applied.index });
  }

  #note(): void {
    const { group, incarnation, nodeId, version } = this.#context;
    const { index, membership } = this.#applied;
    if (group === MAIN_GROUP) version.applied(versionOf(membership));
    if (memberOf(membership, nodeId)?.incarnation === incarnation)
      this.#memberAtIndex = Math.max(this.#memberAtIndex, index);
  }
}

function viewOf({ index, membership: { members, voters } }: LoggedMembership): MembershipView {
  const others = members.filter(({ id, isLeaving }) => !voters.includes(id) && !isLeaving);
  const idsWhere = (isReplica: boolean): NodeId[] =>
    others.filter(({ promotion }) => (promotion === 'never') === isReplica).map(({ id }) => id);
  return { index, voters: [...voters], learners: idsWhere(false), replicas: idsWhere(true) };
}
