import { KeelsonError } from '../base/errors.ts';
import { Observable } from '../base/observable.ts';
import type { Leader } from '../protocol/node-status.ts';
import type { Membership } from '../raft/membership.ts';
import type { AnyReplica } from './apply/replica.ts';
import type { GroupContext } from './group-context.ts';

export interface TrackerListener {
  membershipChanged(): void;
  /** Told before anyone who follows `leader`. */
  leaderChanged(): void;
}

/** Notices when a group's core has a new leader or membership, which the core does not announce. */
export class LeaderTracker {
  readonly leader = new Observable<Leader | undefined>(undefined);
  readonly #context: GroupContext;
  readonly #replica: AnyReplica;
  readonly #listener: TrackerListener;
  #membership: Membership;

  constructor(context: GroupContext, replica: AnyReplica, listener: TrackerListener) {
    this.#context = context;
    this.#replica = replica;
    this.#listener = listener;
    this.#membership = context.raft.membership;
  }

  get membership(): Membership {
    return this.#membership;
  }

  update(): void {
    const { group, logger, nodeId, raft } = this.#context;
    const { leaderId: id, term, membership, lastIndex } = raft;
    if (membership !== this.#membership) {
      this.#membership = membership;
      this.#listener.membershipChanged();
    }
    const known = this.leader.state;
    if (known?.id === id && (id === undefined || known?.term === term)) return;

    const { persistedIndex } = this.#replica;
    if (id === nodeId && persistedIndex >= lastIndex) {
      const problem = `The state machine has applied entry ${persistedIndex}, which this cluster never had`;
      throw new KeelsonError('DIRECTORY_MISMATCH', problem);
    }
    this.#listener.leaderChanged();
    const level = group === 0 ? 'info' : 'debug';
    logger[level]({ group, leader: id, term }, id ? 'leader elected' : 'leader lost');
    this.leader.set(id === undefined ? undefined : { id, term });
  }

  /** The group has stopped, so it has no leader from now on. */
  end(): void {
    if (this.leader.state) this.leader.set(undefined);
    this.leader.end();
  }
}
