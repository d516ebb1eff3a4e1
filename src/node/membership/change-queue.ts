import { KeelsonError } from '../../base/errors.ts';
import type { Reply } from '../../base/reply.ts';
import type { NodeId } from '../../protocol/ids.ts';
import type { MemberChange } from '../../protocol/member-change.ts';
import { memberOf } from '../../raft/membership.ts';
import { outcomeUnknown } from '../errors.ts';
import type { GroupContext } from '../group-context.ts';
import { type Decision, decide, keepsQuorum } from './decisions.ts';

const MAX_WAITING_CHANGES = 64;

/** A change that is committed. */
export interface Changed {
  /** The member that it concerned. */
  readonly id: NodeId;
  /** A committed index at which it holds. For a learner that is added, the first. */
  readonly index: number;
}

interface Waiting {
  readonly change: MemberChange;
  readonly reply: Reply<Changed>;
  readonly arrivedAtMs: number;
  /** The end of the log at that time. */
  readonly lastIndex: number;
  /** Set once its entry is in the log. */
  id?: NodeId;
}

/** The leader's side of requests to change the membership. It takes them one at a time. */
export class ChangeQueue {
  readonly #context: GroupContext;
  readonly #waiting: Waiting[] = [];

  constructor(context: GroupContext) {
    this.#context = context;
  }

  get isIdle(): boolean {
    return this.#waiting.length === 0;
  }

  add(change: MemberChange, reply: Reply<Changed>): void {
    if (this.#waiting.length >= MAX_WAITING_CHANGES) {
      reply.reject(
        new KeelsonError(
          'RATE_LIMITED',
          `${MAX_WAITING_CHANGES} changes of membership are waiting`,
        ),
      );
    } else {
      const { clock, raft } = this.#context;
      const [arrivedAtMs, { lastIndex }] = [clock.monotonicMs(), raft];
      this.#waiting.push({ change, reply, arrivedAtMs, lastIndex });
    }
  }

  advance(): void {
    for (let first = this.#waiting[0]; first && this.#isAnswered(first); first = this.#waiting[0]) {
      this.#waiting.shift();
    }
  }

  /** Of the voters that have answered since `sinceMs`, the one with the longest log. */
  successor(sinceMs: number): NodeId | undefined {
    return this.#context.raft.successor((id) => this.#hasAnswered(id, sinceMs));
  }

  failAll(): void {
    for (const { id, reply } of this.#waiting.splice(0)) {
      const problem = 'The leader changed during the request';
      reply.reject(
        id === undefined ? new KeelsonError('LEADER_CHANGED', problem) : outcomeUnknown(problem),
      );
    }
  }

  #isAnswered(waiting: Waiting): boolean {
    const { clock, options, raft } = this.#context;
    const { id, reply, arrivedAtMs } = waiting;
    const nowMs = clock.monotonicMs();
    if (id === undefined && nowMs - arrivedAtMs >= 3 * options.electionTimeoutMs) {
      reply.reject(
        new KeelsonError(
          'CLUSTER_UNAVAILABLE',
          'Another change of membership is still under way; try again later',
        ),
      );
      return true;
    }
    if (!raft.canChangeMembership) return false;

    const decision =
      id === undefined ? this.#decide(waiting, nowMs) : ({ type: 'done', id } as const);
    if (decision.type === 'done') reply.resolve(this.#changed(waiting.change, decision.id));
    if (decision.type === 'refuse') reply.reject(decision.error);
    // The request stays, and is sent to the next leader when this one steps down.
    if (decision.type === 'handOver') this.#context.input(() => raft.handOver(decision.to, nowMs));
    if (decision.type === 'change') {
      waiting.id = decision.id;
      this.#context.input(() => raft.changeMembership(decision.target, nowMs));
    }
    return decision.type === 'done' || decision.type === 'refuse';
  }

  /**
   * A replica abstains until its log has reached the index that it was added at. Were that past
   * `sinceIndex`, it could be promoted while it abstains, and no leader be elected without it.
   */
  #changed({ action }: MemberChange, id: NodeId): Changed {
    const { commitIndex, membership } = this.#context.raft;
    const sinceIndex = action === 'add' ? memberOf(membership, id)?.sinceIndex : undefined;
    return { id, index: sinceIndex ?? commitIndex };
  }

  #decide({ change, arrivedAtMs, lastIndex }: Waiting, nowMs: number): Decision {
    const { nodeId, options, peerAddress, raft } = this.#context;
    const sinceMs = Math.floor(arrivedAtMs);
    const inputs = {
      membership: raft.membership,
      leaderId: nodeId,
      leaderAddress: peerAddress,
      nextIndex: raft.lastIndex + 1,
      isLive: (id: NodeId): boolean => id === nodeId || this.#hasAnswered(id, sinceMs),
      hasLog: (id: NodeId): boolean => (raft.followerState(id)?.matchIndex ?? 0) > 0,
      keepsUp: (id: NodeId): boolean => (raft.followerState(id)?.matchIndex ?? 0) >= lastIndex,
      getsSnapshot: (id: NodeId): boolean => raft.followerState(id)?.getsSnapshot ?? false,
      hasWaited: nowMs - arrivedAtMs >= 2 * options.electionTimeoutMs,
      successor: this.successor(sinceMs),
      objectToRemoval: this.#context.objectToRemoval,
    };
    // Until a quorum answers, a deposed leader could refuse on the strength of an old membership.
    return keepsQuorum(raft.membership, raft.membership, inputs.isLive)
      ? decide(change, inputs)
      : { type: 'wait' };
  }

  #hasAnswered(id: NodeId, sinceMs: number): boolean {
    return (
      (this.#context.raft.followerState(id)?.answeredMs ?? Number.NEGATIVE_INFINITY) >= sinceMs
    );
  }
}
