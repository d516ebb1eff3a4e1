import { setNewest } from '../../base/bounded-map.ts';
import type { NodeId } from '../../protocol/ids.ts';
import type { Forward } from '../../transport/peer-messages.ts';
import type { GroupContext } from '../group-context.ts';
import { areProposals } from './proposal.ts';

const MAX_REMEMBERED_RUNS = 1024;
/** A message that so many later ones have overtaken is taken for a copy. */
const WINDOW = 32;

/** The messages that have come from one run of a sender. */
interface Seen {
  readonly highest: number;
  /** Bit `n` stands for the sequence `highest - n`. */
  readonly bits: number;
}

/** The leader's side of forwarding. */
export class ForwardedWrites {
  readonly #context: GroupContext;
  /** By the sender's run, oldest first. */
  readonly #seen = new Map<number, Seen>();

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
    const seen = including(this.#seen.get(run) ?? { highest: 0, bits: 0 }, sequence);
    if (seen) setNewest(this.#seen, run, seen, MAX_REMEMBERED_RUNS);
    return seen !== undefined;
  }
}

/** Undefined if the sequence may have come before. */
function including({ highest, bits }: Seen, sequence: number): Seen | undefined {
  const behind = highest - sequence;
  if (behind < 0) return { highest: sequence, bits: (-behind < WINDOW ? bits << -behind : 0) | 1 };
  const isKnown = behind >= WINDOW || (bits & (1 << behind)) !== 0;
  return isKnown ? undefined : { highest, bits: bits | (1 << behind) };
}
