import type { NodeId } from '../../../protocol/ids.ts';
import type { Membership } from '../../../raft/membership.ts';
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
  /** The latest time for which a quorum has ever been bound. */
  #quorumPromisedMs = 0;
  /** The present one, and the one before it. */
  #memberships: readonly Membership[] = [];

  constructor(id: NodeId, term: number, report: Report) {
    this.term = term;
    this.#id = id;
    this.#report = report;
  }

  received(raft: Raft, from: NodeId, message: PeerMessage): void {
    if (message.type === 'readRequest' && !this.#arrivals.has(`${from} ${message.readId}`))
      this.#arrivals.set(`${from} ${message.readId}`, this.#round);
    if (message.type !== 'heartbeatReply' || message.term !== this.term) return;
    const raise = (values: Map<NodeId, number>, value: number): void =>
      void values.set(from, Math.max(value, values.get(from) ?? 0));
    raise(this.#answeredRounds, message.round);
    raise(this.#promisedUntilMs, message.sentAtMs + message.promiseMs);
    this.#follow(raft);
    this.#countPromises();
  }

  sending(raft: Raft, to: NodeId, message: PeerMessage): void {
    if (message.type === 'heartbeat' && message.term === this.term) this.#round = message.round;
    if (message.type !== 'readReply' || message.term !== this.term) return;
    const before = this.#arrivals.get(`${to} ${message.readId}`) ?? -1;
    this.#follow(raft);
    if (!this.#hasQuorum((id) => (this.#answeredRounds.get(id) ?? -1) > before))
      this.#report(
        'a read waits for a later round',
        `${this.#id} answered a read of ${to} too soon`,
      );
  }

  checkLease(raft: Raft): void {
    this.#follow(raft);
    if (!raft.hasLeaseAt(this.#quorumPromisedMs)) return;
    if (isQuorum(raft.membership, (id) => id === this.#id)) return;
    this.#report('a lease rests on promises', `No quorum has promised ${this.#id} its lease`);
  }

  #follow({ membership }: Raft): void {
    if (membership === this.#memberships[0]) return;
    this.#memberships = [membership, ...this.#memberships.slice(0, 1)];
    this.#countPromises();
  }

  #countPromises(): void {
    const promised = this.#promisedUntilMs;
    for (const timeMs of promised.values()) {
      if (timeMs <= this.#quorumPromisedMs) continue;
      if (this.#hasQuorum((id) => (promised.get(id) ?? 0) >= timeMs))
        this.#quorumPromisedMs = timeMs;
    }
  }

  /** With the leader itself. The membership may have changed in the turn that counted. */
  #hasQuorum(counts: (id: NodeId) => boolean): boolean {
    return this.#memberships.some((each) => isQuorum(each, (id) => id === this.#id || counts(id)));
  }
}
