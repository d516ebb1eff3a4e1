import { invariant, unreachable } from '../base/errors.ts';
import { areOtherHistories, type History } from '../protocol/history.ts';
import type { NodeId } from '../protocol/ids.ts';
import { Candidate } from './candidate.ts';
import { Context, type RaftSetup } from './context.ts';
import type { Effect, LoadEntries, WriteTag } from './effects.ts';
import type { Entry, HardState, LogPosition } from './entry.ts';
import { Follower } from './follower.ts';
import { historyOf } from './history.ts';
import { type FollowerState, Leader } from './leader/leader.ts';
import type { LeaderLink } from './leader-link.ts';
import { Learner } from './learner.ts';
import { historyIdOf, type LoggedMembership, type Membership, type Roster } from './membership.ts';
import { type FollowerReport, isFromLeader, type Message, type VoteRequest } from './messages.ts';
import { checkTransition, type Role, type RoleName, type Transition } from './role.ts';
import { answerVoteRequest, refuseVote } from './voting.ts';

/**
 * The Raft protocol for one node of one group, as a synchronous state machine with no I/O and no
 * clock. Give it any amount of input, then take its effects and carry them out.
 *
 * Times are readings of one monotonic clock. A method that throws has found a broken invariant,
 * and the core must not be used again.
 */
export class Raft {
  readonly #context: Context;
  #role: Role;

  /** Starts from what was stored, or from a log that holds only the founding entry. */
  constructor(setup: RaftSetup) {
    this.#context = new Context(setup);
    this.#role = this.#create(this.#context.isVoter ? 'follower' : 'learner');
    this.tick(setup.nowMs);
  }

  /** What this node is in the group now. */
  get role(): RoleName {
    return this.#role.name;
  }

  /** Undefined while this node knows of no leader. */
  get leaderId(): NodeId | undefined {
    return this.#role.leaderId;
  }

  /** The latest term that this node has seen. */
  get term(): number {
    return this.#context.term;
  }

  /** The newest entry of the log, which may not be flushed yet. */
  get lastIndex(): number {
    return this.#context.log.last.index;
  }

  /** The newest entry that this node knows to be committed. */
  get commitIndex(): number {
    return this.#context.log.commitIndex;
  }

  /** The membership in force, which may not be committed yet. */
  get membership(): Membership {
    return this.#context.log.membership;
  }

  /** @internal */
  get history(): History {
    return historyOf(this.#context.log);
  }

  /** See `RaftSetup.abstainsBelowIndex`. */
  get isAbstaining(): boolean {
    return this.#context.isAbstaining;
  }

  /**
   * See `RaftSetup.missedIndex`. It must be durable before an `appendRejected` is sent.
   * @internal
   */
  get missedIndex(): number {
    return this.#context.missedIndex;
  }

  /** While it is true, the leader takes no proposals. */
  get isHandingOver(): boolean {
    return this.#leader?.isHandingOver ?? false;
  }

  /**
   * So much is not yet flushed that a leader takes only urgent proposals.
   * @internal
   */
  get isDiskBacklogged(): boolean {
    return this.#context.isDiskBacklogged;
  }

  /** True on a leader that has committed in its term and has no change under way. */
  get canChangeMembership(): boolean {
    return this.#leader?.canChangeMembership ?? false;
  }

  /** Undefined unless this is the leader. */
  followerState(id: NodeId): FollowerState | undefined {
    return this.#leader?.followerState(id);
  }

  /** The voter to hand over to: of those that are live, the one with the longest log. Undefined unless this is the leader. */
  successor(isLive: (id: NodeId) => boolean): NodeId | undefined {
    return this.#leader?.successor(isLive);
  }

  get #leader(): Leader | undefined {
    return this.#role instanceof Leader ? this.#role : undefined;
  }

  /** Lets time pass. Call it several times per heartbeat. */
  tick(nowMs: number): void {
    this.#context.nowMs = nowMs;
    this.#become(this.#role.tick());
  }

  /** Restarts the timeouts, after a time in which the driver left out ticks on purpose. */
  wake(nowMs: number): void {
    this.#context.nowMs = nowMs;
    // No heartbeats were due meanwhile. Were that taken for silence, any node that had missed the
    // call to sleep could depose a healthy leader.
    this.#context.election.heardFromLeader(nowMs);
    this.#role.wake();
  }

  /**
   * A node's connections have closed, and it takes no new one. If it is the leader, this node stops
   * waiting for it. A wrong guess is safe: it deposes nobody unless a majority makes it too.
   */
  peerGone(id: NodeId, nowMs: number): void {
    if (id !== this.leaderId) return;
    this.#context.nowMs = nowMs;
    this.#context.election.leaderGone(nowMs);
    if (this.#role instanceof Follower) this.#role.hurry();
    this.tick(nowMs);
  }

  /** Takes a peer's message. `isTailForeign` says that the sender's history is not that of the uncommitted entries here. */
  receive(from: NodeId, message: Message, nowMs: number, isTailForeign = false): void {
    const context = this.#context;
    context.nowMs = nowMs;
    context.isTailForeign = isTailForeign;
    if (message.type === 'voteRequest') {
      this.#receiveVoteRequest(from, message);
    } else if (message.term >= context.term) {
      // A granted pre-vote names a term that nobody has entered yet.
      const isProspective = message.type === 'voteReply' && message.preVote && message.granted;
      if (!isProspective) this.#observeTerm(message.term);
      this.#deliver(from, message);
    } else if (isFromLeader(message)) {
      context.outbox.send(from, { type: 'staleTerm', term: context.term });
    }
  }

  /**
   * Appends commands, stamped with `wallMs`. False if this is not the leader, or it has no room.
   * Urgent ones have twice the room.
   */
  propose(
    commands: readonly Uint8Array[],
    wallMs: number,
    nowMs: number,
    isUrgent = false,
  ): boolean {
    this.#context.nowMs = nowMs;
    return this.#leader?.propose(commands, wallMs, isUrgent) ?? false;
  }

  /**
   * Asks for a `readReady` effect. None comes if the leader is lost meanwhile. An id must never be
   * used twice, even across a restart: a late reply to the first use would answer the second.
   */
  read(readId: number): void {
    this.#role.read(readId);
  }

  /** Whether `commitIndex` is certain to be the group's latest at this moment. */
  hasLeaseAt(nowMs: number): boolean {
    return this.#leader?.hasLeaseAt(nowMs) ?? false;
  }

  /**
   * A leader keeps up a lease until this time, and by default for ever. Without one it is replaced
   * at once when it is gone. With one, its followers must first wait for the lease to end.
   */
  keepLeaseUntil(untilMs: number): void {
    this.#context.wantsLeaseUntilMs = untilMs;
  }

  /** What this node says in its answers to heartbeats from now on. */
  report(report: FollowerReport): void {
    this.#context.report = report;
  }

  /** Begins a change. False unless `canChangeMembership`. It is done when that is true again. */
  changeMembership(target: Roster, nowMs: number): boolean {
    if (!this.canChangeMembership) return false;
    invariant(target.voters.length > 0, 'a group has a voter');
    this.#context.nowMs = nowMs;
    this.#leader?.changeMembership(target);
    return true;
  }

  /** Tries for two election timeouts to make another voter the leader. */
  handOver(to: NodeId, nowMs: number): void {
    this.#context.nowMs = nowMs;
    if (to !== this.#context.id && this.membership.voters.includes(to)) this.#leader?.handOver(to);
  }

  /** Call it before the stored log is purged. A snapshot must stand for what goes. */
  purgeLog(throughIndex: number): void {
    this.#context.log.purge(throughIndex);
  }

  /** A peer's snapshot is now durable here. `senderTerm` is the term that the peer was in. */
  snapshotStored(position: LogPosition, membership: LoggedMembership, senderTerm: number): void {
    this.#observeTerm(senderTerm);
    // Entries that follow a match are kept: we may have told the leader that we hold them.
    const { id, isCommitted } = this.history;
    const isForeign =
      !isCommitted && areOtherHistories(id, historyIdOf(membership.membership) ?? '');
    if (!isForeign && this.#context.log.matches(position))
      this.#context.commitThrough(position.index);
    else this.#context.resetLog(position, membership);
  }

  /** The state of a `saveHardState` effect is now durable. Messages that waited for it go out. */
  hardStateSaved(state: HardState): void {
    this.#context.outbox.hardStateSaved(state);
  }

  /** The entries of the `writeLog` effect with this tag, and of all earlier ones, are now durable. */
  logFlushed(tag: WriteTag): void {
    this.#context.writes.confirm(tag);
  }

  /** Answers a `loadEntries` effect with the entries that were read. */
  entriesLoaded(request: LoadEntries, entries: readonly Entry[]): void {
    if (request.term === this.term) this.#leader?.entriesLoaded(request, entries);
  }

  /** The effects of all the input since the last call. */
  takeEffects(nowMs: number): Effect[] {
    this.#context.nowMs = nowMs;
    for (let next = this.#role.settle(); next; next = this.#role.settle()) this.#become(next);
    return this.#context.outbox.take();
  }

  #receiveVoteRequest(from: NodeId, request: VoteRequest): void {
    const { election, nowMs } = this.#context;
    // While a leader lives, a request does not even raise our term.
    if (!request.isInvited && (this.#leader || election.refusesVotes(nowMs))) {
      refuseVote(this.#context, from, request);
      return;
    }
    const role = this.#role;
    if (role instanceof Candidate && role.name === 'preCandidate' && election.isHurried(nowMs)) {
      if (request.preVote && role.outranks(from, request)) {
        refuseVote(this.#context, from, request);
        role.requestVote(from);
        return;
      }
      if (request.preVote) this.#become('follower');
    }
    if (!request.preVote) this.#observeTerm(request.term);
    answerVoteRequest(this.#context, from, request);
  }

  #observeTerm(term: number): void {
    if (term <= this.term) return;
    this.#context.enterTerm(term);
    this.#become(this.role === 'learner' ? 'learner' : 'follower');
  }

  /** A role that gives way over a message leaves that message to its successor. */
  #deliver(from: NodeId, message: Message): void {
    const next = this.#role.receive(from, message);
    if (!next) return;
    this.#become(next);
    this.#deliver(from, message);
  }

  #become(next: Transition): void {
    if (!next) return;
    checkTransition(this.role, next);
    this.#role = this.#create(next, next === this.role ? undefined : this.#role.link);
  }

  #create(name: RoleName, link?: LeaderLink): Role {
    switch (name) {
      case 'follower':
        return new Follower(this.#context, link);
      case 'learner':
        return new Learner(this.#context, link);
      case 'preCandidate':
      case 'candidate':
        // Only an invitation takes a follower past the pre-vote.
        return new Candidate(this.#context, name, name === 'candidate' && this.role === 'follower');
      case 'leader':
        return new Leader(this.#context);
      default:
        return unreachable(name);
    }
  }
}
