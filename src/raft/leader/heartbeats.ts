import type { Context } from '../context.ts';
import type { NodeId } from '../entry.ts';
import type { Heartbeat, HeartbeatReply } from '../messages.ts';
import { quorumValue } from '../quorum.ts';

/** A lease is this share of the promises behind it, so each clock may be off by a tenth in rate. */
const LEASE_SHARE = 0.8;

/** What one follower's replies have proved. */
interface Contact {
  round: number;
  heardAtMs: number;
  leaseEndMs: number;
}

/** Keeps the followers from electing, and learns from their replies that we still lead. */
export class Heartbeats {
  readonly #context: Context;
  readonly #contacts = new Map<NodeId, Contact>();
  #round = 0;
  #nextAtMs: number;
  #leaseEndMs: number;

  constructor(context: Context) {
    this.#context = context;
    this.#nextAtMs = context.nowMs;
    for (const { id } of context.log.membership.members) {
      if (id === context.id) continue;
      this.#contacts.set(id, { round: 0, heardAtMs: context.nowMs, leaseEndMs: 0 });
    }
    this.#leaseEndMs = this.#reachedByQuorum('leaseEndMs');
  }

  /** The latest round that a quorum has answered. */
  get confirmedRound(): number {
    return this.#reachedByQuorum('round');
  }

  /** Before this time no other node can be elected. */
  get leaseEndMs(): number {
    return this.#leaseEndMs;
  }

  /** Check-quorum: by now the others may have a new leader, and our clients should look for it. */
  get isQuorumSilent(): boolean {
    const { nowMs, options } = this.#context;
    return nowMs - this.#reachedByQuorum('heardAtMs') >= 2 * options.electionTimeoutMs;
  }

  broadcastIfDue(): void {
    if (this.#context.nowMs >= this.#nextAtMs) this.broadcast();
  }

  /** Begins a round, and returns its number. */
  broadcast(): number {
    const { log, nowMs, options, outbox, term } = this.#context;
    const round = ++this.#round;
    const sentAtMs = Math.floor(nowMs);
    const heartbeat: Heartbeat = { type: 'heartbeat', term, round, sentAtMs, commit: log.commit };
    for (const id of this.#contacts.keys()) outbox.send(id, heartbeat);
    this.#nextAtMs = nowMs + options.heartbeatMs;
    return round;
  }

  answered(from: NodeId, { round, sentAtMs, promiseMs }: HeartbeatReply): void {
    const contact = this.#contacts.get(from);
    if (!contact || round <= contact.round || round > this.#round) return;
    contact.round = round;
    contact.heardAtMs = this.#context.nowMs;
    // Counted from the sending: the reply may have spent any time on its way, or in a paused process.
    contact.leaseEndMs = sentAtMs + promiseMs * LEASE_SHARE;
    this.#leaseEndMs = this.#reachedByQuorum('leaseEndMs');
  }

  #reachedByQuorum(field: keyof Contact): number {
    const { id: self, log } = this.#context;
    return quorumValue(log.membership, (id) =>
      id === self ? Number.MAX_SAFE_INTEGER : (this.#contacts.get(id)?.[field] ?? 0),
    );
  }
}
