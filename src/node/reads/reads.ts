import { KeelsonError } from '../../base/errors.ts';
import type { Reply } from '../../base/reply.ts';
import { randomInteger } from '../../platform/random.ts';
import type { Consistency } from '../../protocol/consistency.ts';
import type { ReadReady } from '../../raft/effects.ts';
import { catchingUp, noLeader, redirection, tooManyWaiting } from '../errors.ts';
import { Gathering } from '../gathering.ts';
import type { GroupContext } from '../group-context.ts';

/** An attempt is given up after this many election timeouts, so that its caller can make another. */
const ATTEMPT_ELECTION_TIMEOUTS = 2;

/** A leader keeps up its lease for this many election timeouts after each lease read. */
const LEASE_ELECTION_TIMEOUTS = 10;

interface Batch {
  readonly replies: readonly Reply<void>[];
  readonly expiresAtMs: number;
  /** What must be applied first. Unknown until the leader has confirmed it. */
  index: number | undefined;
}

/** The conditions in which the replica's state is of no use to a read. */
export interface ReplicaState {
  isRestoring(): boolean;
  isMidCommand(): boolean;
  needsSnapshot(): boolean;
}

/** Holds reads until this node's state is fresh enough. One turn's reads share one quorum round. */
export class Reads {
  readonly #context: GroupContext;
  readonly #replica: ReplicaState;
  /** By read id, oldest first. */
  readonly #batches = new Map<number, Batch>();
  readonly #gathering = new Gathering();
  #arrived: Reply<void>[] = [];
  #waiting = 0;
  #lastReadId: number;

  constructor(context: GroupContext, replica: ReplicaState) {
    this.#replica = replica;
    this.#context = context;
    context.raft.keepLeaseUntil(0);
    // Counting from 0, a restarted node could take a reply meant for its earlier run.
    this.#lastReadId = randomInteger(context.random, 0, 2 ** 47) * 32;
  }

  get isIdle(): boolean {
    return this.#waiting === 0;
  }

  /** Takes a client's read. It is answered at once, or waits for a quorum round. */
  serve(consistency: Consistency, reply: Reply<void>, forwards: boolean): 'answered' | 'waiting' {
    if (this.isFreshEnough(consistency)) {
      reply.resolve();
      return 'answered';
    }
    const refusal = this.#refusalOf(consistency, forwards);
    if (refusal) reply.reject(refusal);
    else if (consistency === 'eventual') this.#addLocal(reply);
    else this.add(reply);
    return refusal ? 'answered' : 'waiting';
  }

  /** A lease read that finds no lease, as on a follower, takes the quorum round instead. */
  isFreshEnough(consistency: Consistency): boolean {
    const { appliedIndex, clock, lock, options, raft } = this.#context;
    if (consistency === 'linearizable' || this.#isUnreadable) return false;
    if (consistency === 'eventual') return !this.#replica.needsSnapshot();
    raft.keepLeaseUntil(clock.monotonicMs() + LEASE_ELECTION_TIMEOUTS * options.electionTimeoutMs);
    // A lone voter needs no answer to keep its lease, though another process may have its directory by now.
    if (lock.checkLease()?.catch(() => {})) return false;
    return appliedIndex() >= raft.commitIndex && raft.hasLeaseAt(clock.monotonicMs());
  }

  /** Resolves once every write that is acknowledged by now has been applied here. */
  add(reply: Reply<void>): void {
    this.#arrived.push(reply);
    this.#waiting++;
  }

  dispatch(): void {
    const count = this.#arrived.length;
    if (this.#gathering.holdsBack(this.#waiting - count, count) || count === 0) return;
    const { clock, options, raft } = this.#context;
    const nowMs = clock.monotonicMs();
    const readId = this.#batchArrived(
      nowMs + ATTEMPT_ELECTION_TIMEOUTS * options.electionTimeoutMs,
    );
    if (raft.leaderId === undefined) this.#fail(readId, noLeader());
    else raft.read(readId);
  }

  confirmed({ readId, index }: ReadReady): void {
    const batch = this.#batches.get(readId);
    if (batch) batch.index ??= index;
    this.release();
  }

  /** Lets through the reads whose index has been applied. */
  release(): void {
    if (this.#isUnreadable) return;
    for (const [readId, { index }] of this.#batches) {
      if (index === undefined || index > this.#context.appliedIndex()) continue;
      for (const reply of this.#take(readId)) reply.resolve();
    }
  }

  tick(nowMs: number): void {
    this.#gathering.tick();
    for (const [readId, { expiresAtMs, index }] of this.#batches) {
      if (expiresAtMs > nowMs) break;
      if (index !== undefined && this.#replica.isMidCommand()) continue;
      const message = 'The node could not confirm in time that it is up to date';
      this.#fail(readId, new KeelsonError('CLUSTER_UNAVAILABLE', message));
    }
  }

  leaderChanged(): void {
    for (const [readId, { index }] of this.#batches) {
      if (index !== undefined) continue;
      this.#fail(readId, new KeelsonError('LEADER_CHANGED', 'The leader changed during the read'));
    }
  }

  stop(reason: KeelsonError): void {
    this.#batchArrived(0);
    for (const readId of this.#batches.keys()) this.#fail(readId, reason);
  }

  get #isUnreadable(): boolean {
    return this.#replica.isRestoring() || this.#replica.isMidCommand();
  }

  /** Waits for the command under way, and for no leader. */
  #addLocal(reply: Reply<void>): void {
    this.#batches.set(++this.#lastReadId, { replies: [reply], expiresAtMs: 0, index: 0 });
    this.#waiting++;
  }

  #refusalOf(consistency: Consistency, forwards: boolean): KeelsonError | undefined {
    const isLocal = consistency === 'eventual';
    if (isLocal && !this.#replica.isMidCommand()) return catchingUp();
    const redirect = forwards || isLocal ? undefined : redirection(this.#context);
    const { maxWaitingCalls } = this.#context.options;
    if (redirect || this.#waiting < maxWaitingCalls) return redirect;
    return tooManyWaiting('reads', maxWaitingCalls, 'maxWaitingCalls');
  }

  #batchArrived(expiresAtMs: number): number {
    const readId = ++this.#lastReadId;
    this.#batches.set(readId, { replies: this.#arrived, expiresAtMs, index: undefined });
    this.#arrived = [];
    return readId;
  }

  #fail(readId: number, error: KeelsonError): void {
    for (const reply of this.#take(readId)) reply.reject(error);
  }

  #take(readId: number): readonly Reply<void>[] {
    const replies = this.#batches.get(readId)?.replies ?? [];
    this.#batches.delete(readId);
    this.#waiting -= replies.length;
    // Those that were held back for this batch may go now.
    if (this.#arrived.length > 0) this.#context.input(() => {});
    return replies;
  }
}
