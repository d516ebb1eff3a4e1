import { invariant } from '../../base/errors.ts';
import type { NodeId } from '../../protocol/ids.ts';
import type { Context } from '../context.ts';
import type { LoadEntries } from '../effects.ts';
import type { Entry } from '../entry.ts';
import { isVoter, type Membership, memberOf, NO_MEMBERSHIP, type Roster } from '../membership.ts';
import {
  type AppendAccepted,
  type HeartbeatReply,
  isFromLeader,
  type Message,
} from '../messages.ts';
import { hasQuorum } from '../quorum.ts';
import type { Role, Transition } from '../role.ts';
import { Commitment } from './commitment.ts';
import { Handover } from './handover.ts';
import { Heartbeats } from './heartbeats.ts';
import { Reads } from './reads.ts';
import { Reconfiguration } from './reconfiguration.ts';
import { Replication } from './replication.ts';
import { Stall } from './stall.ts';

/** What a leader knows of one follower. */
export interface FollowerState {
  /** Its log equals the leader's, and is flushed, through this index. */
  readonly matchIndex: number;
  /** When the latest heartbeat that it answered was sent. Undefined before the first. */
  readonly answeredMs: number | undefined;
  /** It has lately stalled as a leader, and should not be made one again yet. */
  readonly standsAside?: boolean;
  /** It is fetching or restoring a snapshot, so it cannot apply its log yet. */
  readonly getsSnapshot?: boolean;
}

/** The leader of one term. Each of its concerns has a file of its own; this one joins them. */
export class Leader implements Role {
  readonly name = 'leader';
  readonly leaderId: NodeId;
  readonly #context: Context;
  readonly #commitment: Commitment;
  readonly #replication: Replication;
  readonly #heartbeats: Heartbeats;
  readonly #reads: Reads;
  readonly #reconfiguration: Reconfiguration;
  readonly #handover: Handover;
  readonly #stall: Stall;
  /** The membership whose followers are being tracked. */
  #tracked: Membership = NO_MEMBERSHIP.membership;
  #isStallCheckDue = false;

  constructor(context: Context) {
    this.leaderId = context.id;
    this.#context = context;
    this.#commitment = new Commitment(context);
    this.#replication = new Replication(context);
    this.#heartbeats = new Heartbeats(context);
    this.#reads = new Reads(context, this.#heartbeats);
    this.#reconfiguration = new Reconfiguration(context, this.#commitment);
    this.#handover = new Handover(context);
    this.#stall = new Stall(context, this.#commitment, this.#heartbeats);
    // Committing this commits all that earlier leaders left behind.
    if (!this.#reconfiguration.beginHistory())
      this.#commitment.append('noop', [new Uint8Array()], 0);
    this.#trackMembers();
    this.#heartbeats.broadcast();
  }

  get isHandingOver(): boolean {
    return this.#handover.isUnderWay;
  }

  get canChangeMembership(): boolean {
    return this.#reconfiguration.canBegin && !this.isHandingOver;
  }

  followerState(id: NodeId): FollowerState {
    const reply = this.#heartbeats.latestReply(id);
    return {
      matchIndex: this.#replication.matchIndexOf(id),
      answeredMs: this.#heartbeats.answeredMs(id),
      ...(reply?.standsAside && { standsAside: true }),
      ...(reply?.getsSnapshot && { getsSnapshot: true }),
    };
  }

  /** Of the voters that are live, the one with the longest log. One that is unfit to lead comes last. */
  successor(isLive: (id: NodeId) => boolean): NodeId | undefined {
    const merit = (id: NodeId): number => {
      const { getsSnapshot, standsAside, matchIndex } = this.followerState(id);
      if (getsSnapshot) return -2;
      return standsAside ? -1 : matchIndex;
    };
    return this.#tracked.voters.filter(isLive).sort((a, b) => merit(b) - merit(a))[0];
  }

  changeMembership(target: Roster): void {
    this.#reconfiguration.begin(target);
    this.#trackMembers();
  }

  handOver(to: NodeId): void {
    this.#handover.begin(to);
  }

  propose(commands: readonly Uint8Array[], timeMs: number, isUrgent: boolean): boolean {
    if (!this.#commitment.hasRoom(isUrgent) || this.isHandingOver) return false;
    this.#commitment.append('command', commands, timeMs);
    return true;
  }

  read(readId: number): void {
    this.#reads.add(this.leaderId, readId);
  }

  hasLeaseAt(nowMs: number): boolean {
    if (this.#handover.hasInvited) return false;
    return this.#commitment.hasCommittedInTerm && nowMs < this.#heartbeats.leaseEndMs;
  }

  entriesLoaded(request: LoadEntries, entries: readonly Entry[]): void {
    this.#replication.loaded(request, entries);
  }

  receive(from: NodeId, message: Message): Transition {
    invariant(!isFromLeader(message), 'a term has one leader');
    switch (message.type) {
      case 'appendAccepted':
        this.#accepted(from, message);
        break;
      case 'appendRejected':
        this.#replication.rejected(from, message);
        break;
      case 'heartbeatReply':
        this.#answered(from, message);
        break;
      case 'readRequest':
        this.#reads.add(from, message.readId);
        break;
      default:
        message.type satisfies 'voteRequest' | 'voteReply' | 'staleTerm';
    }
    return undefined;
  }

  wake(): void {
    this.#heartbeats.wake();
  }

  tick(): Transition {
    // Heartbeats need no disk, so without this a leader with a dead one would never be replaced.
    if (this.#context.isDiskStalled || this.#heartbeats.isQuorumSilent) return 'follower';
    this.#isStallCheckDue = true;
    this.#heartbeats.broadcastIfDue();
    return undefined;
  }

  settle(): Transition {
    const matchIndexOf = (id: NodeId): number => this.#replication.matchIndexOf(id);
    this.#commitment.advance(matchIndexOf);
    this.#reconfiguration.advance();
    this.#trackMembers();
    if (this.#commitment.hasCommittedInTerm) this.#reads.advance();
    this.#replication.advance();
    this.#handover.advance(matchIndexOf);
    // Our own demotion is committed.
    if (!this.#context.isVoter) return this.#giveWay();
    const stalls = this.#isStallCheckDue ? this.#stall.check() : 0;
    this.#isStallCheckDue = false;
    return stalls > 0 ? this.#giveWay(stalls) : undefined;
  }

  #accepted(from: NodeId, message: AppendAccepted): void {
    const before = this.#replication.matchIndexOf(from);
    this.#heartbeats.heardFrom(from);
    this.#replication.accepted(from, message);
    const after = this.#replication.matchIndexOf(from);
    if (after > before && after < this.#commitment.levelIndex) this.#catchesUp(from);
  }

  #answered(from: NodeId, reply: HeartbeatReply): void {
    this.#heartbeats.answered(from, reply);
    this.#replication.heardFrom(from, reply.lastIndex);
    if (reply.getsSnapshot) this.#catchesUp(from);
    if (reply.awaitsWrites && !this.isHandingOver) this.#commitment.probe();
  }

  /** That excuses a wait only if the voters that are heard and level are too few without it. */
  #catchesUp(id: NodeId): void {
    const { commitIndex } = this.#context.log;
    const isLevel = (voter: NodeId): boolean =>
      voter === this.leaderId ||
      (voter !== id &&
        this.#heartbeats.isHeard(voter) &&
        this.#replication.matchIndexOf(voter) >= commitIndex);
    if (isVoter(this.#tracked, id) && !hasQuorum(this.#tracked, isLevel))
      this.#commitment.quorumAdvanced();
  }

  /** An invitation spares the others the wait for a timeout. */
  #giveWay(stalls?: number): Transition {
    const best = this.successor((id) => this.#heartbeats.isHeard(id));
    if (best !== undefined) this.#handover.invite(best, stalls);
    return 'follower';
  }

  #trackMembers(): void {
    const [before, now] = [this.#tracked, this.#context.log.membership];
    if (before === now) return;
    this.#tracked = now;
    for (const part of [this.#replication, this.#heartbeats]) {
      for (const { id } of before.members) if (!memberOf(now, id)) part.forget(id);
      for (const { id, incarnation } of now.members) {
        const known = memberOf(before, id);
        const isSame = known && (known.incarnation ?? incarnation) === incarnation;
        if (!isSame && id !== this.leaderId) part.track(id);
      }
    }
    this.#heartbeats.membershipChanged();
  }
}
