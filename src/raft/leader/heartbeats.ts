import type { NodeId } from '../../protocol/ids.ts';
import type { Context } from '../context.ts';
import { isVoter, memberOf } from '../membership.ts';
import type { Heartbeat, HeartbeatReply } from '../messages.ts';
import { quorumValue } from '../quorum.ts';

/** A lease is this share of the promises behind it, so each clock may be off by a tenth in rate. */
const LEASE_SHARE = 0.8;
/** For so many election timeouts, accepted appends stand in for heartbeats. No read is served meanwhile. */
const STAND_IN_TIMEOUTS = 6;

/** What one follower's replies have proved. */
interface Contact {
  readonly firstRound: number;
  round: number;
  heardAtMs: number;
  /** It owes an answer to the heartbeats that were sent after this. */
  owesSinceMs: number;
  /** When the latest heartbeat that it answered was sent. */
  answeredMs: number;
  leaseEndMs: number;
  latestReply: HeartbeatReply | undefined;
}

/** Keeps the followers from electing, and learns from their replies that we still lead. */
export class Heartbeats {
  readonly #context: Context;
  readonly #contacts = new Map<NodeId, Contact>();
  #round = 0;
  #nextAtMs: number;
  #leaseEndMs = 0;

  constructor(context: Context) {
    this.#context = context;
    this.#nextAtMs = context.nowMs;
  }

  /** Begins afresh with a follower. Its replies to the rounds so far will not count. */
  track(id: NodeId): void {
    const { nowMs } = this.#context;
    const firstRound = this.#round + 1;
    this.#contacts.set(id, {
      firstRound,
      round: 0,
      heardAtMs: nowMs,
      owesSinceMs: nowMs,
      answeredMs: -1,
      leaseEndMs: 0,
      latestReply: undefined,
    });
    this.#nextAtMs = nowMs;
  }

  forget(id: NodeId): void {
    this.#contacts.delete(id);
  }

  /** A lease must rest on a quorum of the membership that is in force. */
  membershipChanged(): void {
    this.#leaseEndMs = this.#reachedByQuorum('leaseEndMs');
  }

  answeredMs(id: NodeId): number | undefined {
    const answeredMs = this.#contacts.get(id)?.answeredMs ?? -1;
    return answeredMs < 0 ? undefined : answeredMs;
  }

  wake(): void {
    for (const contact of this.#contacts.values())
      contact.heardAtMs = contact.owesSinceMs = this.#context.nowMs;
  }

  latestReply(id: NodeId): HeartbeatReply | undefined {
    return this.#contacts.get(id)?.latestReply;
  }

  isHeard(id: NodeId): boolean {
    const { nowMs, options } = this.#context;
    const contact = this.#contacts.get(id);
    return !!contact && contact.round > 0 && nowMs - contact.heardAtMs < options.electionTimeoutMs;
  }

  /** How far a quorum's answers are behind, beyond what a busy leader would explain. Reads wait for them. */
  get overdueMs(): number {
    const { nowMs, options } = this.#context;
    return nowMs - this.#reachedByQuorum('owesSinceMs') - 2 * options.electionTimeoutMs;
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
    const { log, nowMs, options, outbox, term, wantsLeaseUntilMs } = this.#context;
    const round = ++this.#round;
    const sentAtMs = Math.floor(nowMs);
    const heartbeat: Heartbeat = {
      type: 'heartbeat',
      term,
      round,
      sentAtMs,
      commit: log.commit,
      waivesPromise: nowMs >= wantsLeaseUntilMs,
    };
    for (const [id, contact] of this.#contacts)
      if (!this.#isResting(id, contact)) outbox.send(id, heartbeat);
    const { alignsHeartbeats, heartbeatMs } = options;
    this.#nextAtMs = nowMs + heartbeatMs - (alignsHeartbeats ? nowMs % heartbeatMs : 0);
    return round;
  }

  /**
   * A leader whose own turns are long has its heartbeats answered late, while its appends commit.
   * This is enough for check-quorum, and counts for no read and no lease.
   */
  heardFrom(id: NodeId): void {
    const { nowMs, options } = this.#context;
    const contact = this.#contacts.get(id);
    if (contact && nowMs - contact.answeredMs < STAND_IN_TIMEOUTS * options.electionTimeoutMs)
      contact.heardAtMs = nowMs;
  }

  answered(from: NodeId, reply: HeartbeatReply): void {
    const { round, sentAtMs, promiseMs } = reply;
    const contact = this.#contacts.get(from);
    if (!contact || round <= contact.round || round > this.#round) return;
    if (round < contact.firstRound) return;
    contact.round = round;
    contact.latestReply = reply;
    contact.answeredMs = sentAtMs;
    contact.owesSinceMs = Math.max(contact.owesSinceMs, sentAtMs);
    contact.heardAtMs = this.#context.nowMs;
    // Counted from the sending: the reply may have spent any time on its way, or in a paused process.
    if (promiseMs > 0) contact.leaseEndMs = sentAtMs + promiseMs * LEASE_SHARE;
    this.#leaseEndMs = this.#reachedByQuorum('leaseEndMs');
  }

  /** No quorum needs its answer, and it holds no election. */
  #isResting(id: NodeId, { round, answeredMs }: Contact): boolean {
    const { log, nowMs, options } = this.#context;
    if (round === 0 || nowMs - answeredMs >= (options.replicaRestMs ?? 0)) return false;
    return memberOf(log.membership, id)?.promotion === 'never' && !isVoter(log.membership, id);
  }

  #reachedByQuorum(field: Exclude<keyof Contact, 'latestReply'>): number {
    const { id: self, log } = this.#context;
    return quorumValue(log.membership, (id) =>
      id === self ? Number.MAX_SAFE_INTEGER : (this.#contacts.get(id)?.[field] ?? 0),
    );
  }
}
