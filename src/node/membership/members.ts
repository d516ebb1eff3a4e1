import type { NodeId } from '../../protocol/ids.ts';
import type { MemberStatus } from '../../protocol/node-status.ts';
import type { FollowerState } from '../../raft/leader/leader.ts';
import { isVoter, type Member, memberOf } from '../../raft/membership.ts';
import type { MembershipMessage, PeerMessage } from '../../transport/peer-messages.ts';
import type { GroupContext } from '../group-context.ts';
import { Autopilot } from './autopilot.ts';
import { ChangeQueue } from './change-queue.ts';
import { ChangeRequests } from './change-requests.ts';
import type { MembershipStatus } from './membership-status.ts';

/** The messages by which a node counts toward a quorum. */
const COUNTED: ReadonlySet<PeerMessage['type']> = new Set([
  'voteReply',
  'heartbeatReply',
  'appendAccepted',
  'appendRejected',
]);

/** One group's membership on one node: joins the parts that change it and report it. */
export class Members {
  readonly status: MembershipStatus;
  readonly requests: ChangeRequests;
  readonly #context: GroupContext;
  readonly #queue: ChangeQueue;
  #autopilot: Autopilot | undefined;

  constructor(context: GroupContext, status: MembershipStatus) {
    this.status = status;
    this.#context = context;
    this.#queue = new ChangeQueue(context);
    this.requests = new ChangeRequests(context, this.#queue);
  }

  get isIdle(): boolean {
    return this.#queue.isIdle && this.requests.isIdle;
  }

  /**
   * A node that has lost its directory has forgotten whom it voted for and what it acknowledged.
   * Its word counts again only once the log names its new incarnation.
   */
  admits(from: NodeId, { type }: PeerMessage, incarnation: string): boolean {
    if (!COUNTED.has(type) && type !== 'standingRequest') return true;
    const member = memberOf(this.#context.raft.membership, from);
    if (member && type === 'heartbeatReply') this.#autopilot?.heard(from, incarnation);
    const isKnown = (member?.incarnation ?? incarnation) === incarnation;
    if (!isKnown && type === 'standingRequest') this.#context.send(from, { type: 'dataLost' });
    return isKnown;
  }

  receive(from: NodeId, message: MembershipMessage): void {
    if (message.type === 'changeRequest') this.requests.received(from, message);
    else if (message.type === 'changeReply') this.requests.answered(message);
    else if (message.type === 'standingRequest') this.status.asked(from);
    else if (message.type === 'dataLost') this.status.toldOfLoss();
    else this.status.toldOfRemoval(message.index);
  }

  tick(nowMs: number): void {
    this.requests.abandon(nowMs);
    this.status.tick(nowMs);
    this.#autopilot?.review(nowMs, this.#queue.isIdle);
  }

  advance(): void {
    this.#queue.advance();
  }

  /** Begins to hand over, if this node leads and another voter was up at `lastAwakeMs`. */
  transferLeadership(lastAwakeMs: number): boolean {
    const { clock, options, raft } = this.#context;
    const nowMs = clock.monotonicMs();
    const to = this.#queue.successor(lastAwakeMs - options.electionTimeoutMs);
    if (to !== undefined) this.#context.input(() => raft.handOver(to, nowMs));
    return to !== undefined;
  }

  /** A leader that is restoring a snapshot can answer no call, so it hands over to a voter that can. */
  giveWay(nowMs: number): void {
    const { options, raft } = this.#context;
    const to = this.#queue.successor(nowMs - options.electionTimeoutMs);
    if (to === undefined) return;
    const { getsSnapshot, matchIndex } = raft.followerState(to) as FollowerState;
    if (!getsSnapshot && matchIndex >= raft.commitIndex) raft.handOver(to, nowMs);
  }

  leaderChanged(): void {
    this.#queue.failAll();
    this.requests.abandon(Number.POSITIVE_INFINITY);
    this.#autopilot =
      this.#context.raft.role === 'leader' ? new Autopilot(this.#context) : undefined;
  }

  describe(): MemberStatus[] {
    const { clientAddressOf, met, raft, version } = this.#context;
    const roleOf = ({ id, promotion }: Member): MemberStatus['role'] => {
      if (isVoter(raft.membership, id)) return 'voter';
      return promotion === 'never' ? 'replica' : 'learner';
    };
    return raft.membership.members.map((member) => ({
      id: member.id,
      name: this.#nameOf(member),
      role: roleOf(member),
      peerAddress: member.address,
      clientAddress: met.get(member.id) ? clientAddressOf(member.id) : member.clientAddress,
      matchIndex: raft.followerState(member.id)?.matchIndex,
      isReachable: this.#autopilot?.isReachable(member.id),
      wait: this.#autopilot?.waitOf(member),
      release: version.releaseOf(member.id),
      maxClusterVersion: version.limitOf(member.id),
    }));
  }

  /** The log comes before a greeting, which is old if the member was renamed out of this node's sight. */
  #nameOf({ id, incarnation, name, sinceIndex }: Member): string | undefined {
    const { met, nodeId } = this.#context;
    const greeting = met.get(id);
    if (!greeting && incarnation === undefined && sinceIndex !== undefined) return undefined;
    return (id === nodeId ? undefined : name) ?? greeting?.name ?? `node-${id}`;
  }
}
