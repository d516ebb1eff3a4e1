import { setNewest } from '../../base/bounded-map.ts';
import type { NodeId } from '../../protocol/ids.ts';
import type { Forward } from '../../transport/peer-messages.ts';
import type { GroupContext } from '../group-context.ts';
import { areProposals } from './proposal.ts';

const MAX_REMEMBERED_RUNS = 1024;

/** The leader's side of forwarding. */
export class ForwardedWrites {
  readonly #context: GroupContext;
  /** By the sender's run, oldest first. */
  readonly #lastSequences = new Map<number, number>();

  constructor(context: GroupContext) {
    this.#context = context;
  }

  /**
   * A refusal tells the sender that its writes did not happen, so it must hold for every copy of
   * the message. Hence a message is considered once, and only by the one leader of its term. Any
   * other node stays silent; the sender will soon learn that the leader has changed.
   */
  receive(from: NodeId, { term, run, sequence, proposals, isUrgent }: Forward): void {
    const { clock, raft, send } = this.#context;
    if (raft.role !== 'leader' || raft.term !== term || !this.#isNew(run, sequence)) return;
    if (proposals.length === 0 || !proposals.every(areProposals)) return;
    if (
      raft.isHandingOver ||
      raft.propose(proposals, clock.wallMs(), clock.monotonicMs(), isUrgent)
    )
      return;
    send(from, { type: 'forwardRefused', run, sequence });
  }

  #isNew(run: number, sequence: number): boolean {
    if (sequence <= (this.#lastSequences.get(run) ?? 0)) return false;
    setNewest(this.#lastSequences, run, sequence, MAX_REMEMBERED_RUNS);
    return true;
  }
}
