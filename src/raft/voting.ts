import type { NodeId } from '../protocol/ids.ts';
import type { Context } from './context.ts';
import type { VoteRequest } from './messages.ts';

/**
 * Grants or refuses a vote. Every role votes by the same rules, a learner too: it may have been
 * promoted without having heard, and the election may hang on it.
 */
export function answerVoteRequest(context: Context, from: NodeId, request: VoteRequest): void {
  const { last } = request;
  const isFit =
    !context.isAbstaining && context.log.isCoveredBy(last) && !context.lacksMissedEntries(last);
  if (!isFit || !isVoteFree(context, from, request)) {
    refuseVote(context, from, request);
    return;
  }
  const { term, preVote } = request;
  if (!preVote) context.voteFor(from);
  context.outbox.send(from, { type: 'voteReply', term, preVote, granted: true });
}

/**
 * A refusal carries our term. Without it, a node with the longer log and the lower term is refused
 * for its term, the other for its log, and neither ever learns why.
 */
export function refuseVote(context: Context, from: NodeId, { preVote }: VoteRequest): void {
  context.outbox.send(from, { type: 'voteReply', term: context.term, preVote, granted: false });
}

function isVoteFree({ term, votedFor }: Context, from: NodeId, request: VoteRequest): boolean {
  if (request.preVote) return request.term > term;
  return request.term === term && (votedFor === undefined || votedFor === from);
}
