import type { NodeId } from '../../../protocol/ids.ts';
import type { Raft } from '../../../raft/raft.ts';
import type { PeerMessage } from '../../../transport/peer-messages.ts';
import type { Report } from '../../violation.ts';
import { isQuorum } from './electability.ts';

/**
 * What a leader has been told in one term, and so which reads it may serve. A read that is served
 * too soon is stale only if an election falls in a window of one message, which a run seldom hits.
 */
export class ReadEvidence {
  readonly term: number;
  readonly #id: NodeId;
  readonly #report: Report;
  readonly #answeredRounds = new Map<NodeId, number>();
  /** By the leader's clock. */
  readonly #promisedUntilMs = new Map<NodeId, number>();
  /** By sender and read id: the last round that had been sent when the read arrived. */
  readonly #arrivals = new Map<string, number>();
  #round = 0;

  constructor(id: NodeId, term: number, report: Report) {
    this.term = term;
    this.#id = id;
    this.#report = report;
  }

  received(from: NodeId, message: PeerMessage): void {
    if (message.type === 'readRequest' && !this.#arrivals.has(`${from} ${message.readId}`))
      this.#arrivals.set(`${from} ${message.readId}`, this.#round);
    if (message.type !== 'heartbeatReply' || message.term !== this.term) return;
    const raise = (values: Map<NodeId, number>, value: number): void =>
      void values.set(from, Math.max(value, values.get(from) ?? 0));
    raise(this.#answeredRounds, message.round);
    raise(this.#promisedUntilMs, message.sentAtMs + message.promiseMs);
  }

  sending(raft: Raft, to: NodeId, message: PeerMessage): void {
    if (message.type === 'heartbeat' && message.term === this.term) this.#round = message.round;
    if (message.type !== 'readReply' || message.term !== this.term) return;
    const before = this.#arrivals.get(`${to} ${message.readId}`) ?? -1;
    // The membership may have changed in the same turn, so only a lone voter's word is enough.
    const isConfirmed = [...this.#answeredRounds.values()].some((round) => round > before);
    if (!isConfirmed && !isQuorum(raft.membership, (id) => id === this.#id))
      this.#report(
        'a read waits for a later round',
        `${this.#id} answered a read of ${to} too soon`,
      );
  }

  checkLease(raft: Raft): void {
    const lastMs = Math.max(0, ...this.#promisedUntilMs.values());
    if (raft.hasLeaseAt(lastMs) && !isQuorum(raft.membership, (id) => id === this.#id))
      this.#report('a lease rests on promises', `The lease of ${this.#id} outlasts every promise`);
  }
}
