import type { NodeId } from '../protocol/ids.ts';
import type { Context } from './context.ts';
import { isVoter } from './membership.ts';
import { isFromLeader, type Message, type VoteRequest } from './messages.ts';
import { hasQuorum } from './quorum.ts';
import type { Role, Transition } from './role.ts';

/**
 * A voter that seeks election. It first asks whether it would win, which changes nobody's term, so
 * that a node that was cut off does not depose a healthy leader when it returns.
 */
export class Candidate implements Role {
  readonly name: 'preCandidate' | 'candidate';
  readonly leaderId = undefined;
  readonly #context: Context;
  readonly #term: number;
  readonly #deadlineMs: number;
  readonly #supporters = new Set<NodeId>();

  constructor(context: Context, name: 'preCandidate' | 'candidate', isInvited: boolean) {
    this.name = name;
    this.#context = context;
    this.#term = context.term + 1;
    if (!this.#isPreVote) {
      context.enterTerm(this.#term);
      context.voteFor(context.id);
    }
    this.#deadlineMs = context.drawElectionDeadlineMs();
    this.#supporters.add(context.id);
    this.#requestVotes(isInvited);
  }

  get #isPreVote(): boolean {
    return this.name === 'preCandidate';
  }

  receive(from: NodeId, message: Message): Transition {
    if (isFromLeader(message)) return 'follower';
    if (message.type !== 'voteReply' || !message.granted) return undefined;
    if (message.term === this.#term && message.preVote === this.#isPreVote) {
      this.#supporters.add(from);
    }
    return undefined;
  }

  /**
   * Voters that lose their leader at one instant all campaign at once, and would split the vote. So
   * the one with the best log, and then the lowest id, goes on, and asks its rival again.
   */
  outranks(rival: NodeId, { last }: VoteRequest): boolean {
    const { id, log } = this.#context;
    const isLevel = last.term === log.last.term && last.index === log.last.index;
    return isLevel ? id < rival : !log.isCoveredBy(last);
  }

  requestVote(id: NodeId, isInvited = false): void {
    const { log, outbox } = this.#context;
    const [term, preVote] = [this.#term, this.#isPreVote];
    outbox.send(id, { type: 'voteRequest', term, preVote, last: log.last, isInvited });
  }

  read(): void {}

  wake(): void {}

  tick(): Transition {
    if (this.#context.nowMs < this.#deadlineMs) return undefined;
    return this.#context.isDiskStalled ? 'follower' : 'preCandidate';
  }

  settle(): Transition {
    const { log, outbox } = this.#context;
    if (!hasQuorum(log.membership, (id) => this.#supporters.has(id))) return undefined;
    if (this.#isPreVote) return 'candidate';
    // Its own vote counts only once durable, or a lone voter could lead one term twice.
    return outbox.isHardStateSaved ? 'leader' : undefined;
  }

  #requestVotes(isInvited: boolean): void {
    const { id: self, log } = this.#context;
    for (const { id } of log.membership.members)
      if (id !== self && isVoter(log.membership, id)) this.requestVote(id, isInvited);
  }
}
