import type { NodeId } from '../protocol/ids.ts';
import type { Context } from './context.ts';
import { LeaderLink } from './leader-link.ts';
import { isFromLeader, type Message } from './messages.ts';
import { hasQuorum } from './quorum.ts';
import type { Role, Transition } from './role.ts';

/** A voter that takes the leader's log, and seeks election when the leader falls silent. */
export class Follower implements Role {
  readonly name = 'follower';
  readonly link: LeaderLink;
  readonly #context: Context;
  #electionDeadlineMs: number;
  #isInvited = false;

  constructor(context: Context, link = new LeaderLink(context)) {
    this.#context = context;
    this.link = link;
    this.#electionDeadlineMs = context.drawElectionDeadlineMs();
  }

  get leaderId(): NodeId | undefined {
    return this.link.leaderId;
  }

  receive(from: NodeId, message: Message): Transition {
    if (!isFromLeader(message)) return undefined;
    this.link.receive(from, message);
    this.#electionDeadlineMs = this.#context.drawElectionDeadlineMs();
    if (message.type !== 'campaignNow') return undefined;
    this.#isInvited = true;
    this.#context.election.invited(message.term + 1, message.stalls ?? 0);
    return undefined;
  }

  read(readId: number): void {
    this.link.read(readId);
  }

  wake(): void {
    this.#electionDeadlineMs = this.#context.drawElectionDeadlineMs();
  }

  /** Seeks election as soon as its promise allows, unless the leader is heard again. */
  hurry(): void {
    const { election, nowMs } = this.#context;
    if (election.isHurried(nowMs)) this.#electionDeadlineMs = nowMs;
  }

  tick(): Transition {
    const { election, isVoter, isDiskStalled, nowMs } = this.#context;
    if (!isVoter || isDiskStalled) return undefined;
    // A campaign begins with a vote for oneself, so it waits for any promise to end.
    const isDue = nowMs >= Math.max(this.#electionDeadlineMs, election.promisedUntilMs);
    return isDue || this.#isLoneVoter() ? 'preCandidate' : undefined;
  }

  settle(): Transition {
    this.link.acknowledge();
    if (!this.#context.isVoter) return 'learner';
    return this.#isInvited ? 'candidate' : undefined;
  }

  /** Until that membership commits, the leader that wrote it may hold a lease on our promise. */
  #isLoneVoter(): boolean {
    const { id, log } = this.#context;
    return log.isMembershipCommitted && hasQuorum(log.membership, (voter) => voter === id);
  }
}
