import type { KeelsonError } from '../platform/errors.ts';
import { Observable } from '../platform/observable.ts';
import type { Platform } from '../platform/platform.ts';
import type { GroupId, NodeId } from '../raft/entry.ts';
import type { Membership } from '../raft/membership.ts';
import { Raft } from '../raft/raft.ts';
import type { StorageEngine } from '../storage/storage-engine.ts';
import type { PeerMessage } from '../transport/peer-messages.ts';
import type { Transport } from '../transport/transport.ts';
import { Applier } from './applier.ts';
import type { Consistency } from './consistency.ts';
import { describeGroup } from './describe.ts';
import { Driver } from './driver.ts';
import { notLeader } from './failures.ts';
import { ForwardIntake } from './forward-intake.ts';
import type { GroupContext } from './group-context.ts';
import type { Instruments } from './instruments.ts';
import type { GroupOptions } from './options.ts';
import { Reads } from './reads.ts';
import { recover } from './recovery.ts';
import { Replica } from './replica.ts';
import type { Reply } from './reply.ts';
import type { RequestId } from './request-id.ts';
import type { StateMachine } from './state-machine.ts';
import type { GroupStatus, Leader } from './status.ts';
import { Writes } from './writes.ts';

/** What a group needs from the node that it runs on. */
export interface GroupHost {
  readonly id: NodeId;
  readonly platform: Platform;
  readonly options: GroupOptions;
  readonly instruments: Instruments;
  readonly storage: StorageEngine;
  readonly transport: Transport;
  membershipChanged(): void;
  failed(error: unknown): void;
}

/** This node's part in one Raft group: where writes and reads come in, and the parts are joined. */
export class Group<Result> {
  /** The leader as this node knows it. */
  readonly leader = new Observable<Leader | undefined>(undefined);
  readonly #host: GroupHost;
  readonly #raft: Raft;
  readonly #replica: Replica<Result>;
  readonly #driver: Driver;
  readonly #applier: Applier<Result>;
  readonly #writes: Writes<Result>;
  readonly #reads: Reads;
  readonly #intake: ForwardIntake;
  #membership: Membership;
  #isTickDue = false;
  #stopReason: KeelsonError | undefined;

  /** Brings the state machine up to what the stored log is known to have committed. */
  static async open<Result>(
    host: GroupHost,
    id: GroupId,
    stateMachine: StateMachine<Result>,
  ): Promise<Group<Result>> {
    const { options, storage, platform } = host;
    const replica = new Replica(stateMachine, (entry) => host.instruments.applied?.(id, entry));
    const raft = new Raft({
      id: host.id,
      options,
      random: host.instruments.electionRandom ?? platform.random,
      log: await recover(storage.log(id), replica, platform.clock),
      hardState: storage.hardState.load(id),
      nowMs: platform.clock.monotonicMs(),
    });
    return new Group(host, id, raft, replica);
  }

  private constructor(host: GroupHost, id: GroupId, raft: Raft, replica: Replica<Result>) {
    const context: GroupContext = {
      ...host.platform,
      nodeId: host.id,
      options: host.options,
      raft,
      send: (to, message) => host.transport.send(to, id, message),
    };
    this.#host = host;
    this.#raft = raft;
    this.#replica = replica;
    this.#membership = raft.membership;
    this.#writes = new Writes(context);
    this.#reads = new Reads(context, () => this.appliedIndex);
    this.#intake = new ForwardIntake(context);
    this.#applier = new Applier(host.storage.log(id), replica, context.clock, {
      outcome: (requestId, outcome) => this.#writes.applied(requestId, outcome),
      advanced: () => this.#applied(),
      failed: (error) => host.failed(error),
    });
    this.#driver = new Driver(context, id, host.storage, {
      turnBegan: () => this.#beginTurn(),
      settled: () => {
        host.instruments.settled?.(id, raft);
        this.#noticeChanges();
      },
      committed: (index) => this.#applier.applyThrough(index),
      readReady: (effect) => this.#reads.confirmed(effect),
      failed: (error) => host.failed(error),
    });
    this.#driver.scheduleTurn();
  }

  get appliedIndex(): number {
    return this.#replica.applied.index;
  }

  get membership(): Membership {
    return this.#membership;
  }

  get stopReason(): KeelsonError | undefined {
    return this.#stopReason;
  }

  status(): GroupStatus {
    return describeGroup(this.#raft, this.appliedIndex, this.#host.transport);
  }

  /** Makes one attempt at a write. It resolves with what `apply` returned on this node. */
  write(id: RequestId, command: Uint8Array, reply: Reply<Result>): void {
    const refusal = this.#stopReason ?? this.#redirection();
    if (refusal) reply.reject(refusal);
    else this.#writes.add(id, command, reply);
    this.#driver.scheduleTurn();
  }

  /** Makes one attempt at a read. The state machine is fresh enough when the reply resolves. */
  read(consistency: Consistency, reply: Reply<void>): void {
    if (!this.#stopReason && this.#isFreshEnough(consistency)) {
      reply.resolve();
      return;
    }
    const refusal = this.#stopReason ?? this.#redirection() ?? this.#reads.overload;
    if (refusal) reply.reject(refusal);
    else this.catchUp(reply);
  }

  /** The wait of a linearizable read, for the node's own use: no rule for clients refuses it. */
  catchUp(reply: Reply<void>): void {
    if (this.#stopReason) reply.reject(this.#stopReason);
    else this.#reads.add(reply);
    this.#driver.scheduleTurn();
  }

  receive(from: NodeId, message: PeerMessage): void {
    this.#driver.input(() => {
      if (message.type === 'forward') this.#intake.receive(from, message);
      else if (message.type === 'forwardRefused') this.#writes.refused(message);
      else this.#raft.receive(from, message, this.#host.platform.clock.monotonicMs());
    });
  }

  /**
   * Timers run before input is read. Were the tick taken at once, a node whose event loop had been
   * blocked would give up on a leader whose heartbeats are waiting in the socket.
   */
  tick(): void {
    this.#isTickDue = true;
    this.#driver.scheduleTurn();
  }

  /** Fails all that waits, and all that comes later, with `reason`. */
  stop(reason: KeelsonError): void {
    if (this.#stopReason) return;
    this.#stopReason = reason;
    this.#driver.stop();
    this.#applier.stop();
    this.#writes.stop(reason);
    this.#reads.stop(reason);
    if (this.leader.state) this.leader.set(undefined);
    this.leader.end();
  }

  /** A lease read that finds no lease, as on a follower, takes the quorum round instead. */
  #isFreshEnough(consistency: Consistency): boolean {
    if (consistency !== 'lease') return consistency === 'eventual';
    if (this.appliedIndex < this.#raft.commitIndex) return false;
    return this.#raft.hasLeaseAt(this.#host.platform.clock.monotonicMs());
  }

  #redirection(): KeelsonError | undefined {
    const { id: self, options, transport } = this.#host;
    const id = this.#raft.leaderId;
    if (options.forwarding || id === undefined || id === self) return undefined;
    return notLeader({ id, address: transport.clientAddressOf(id) });
  }

  #beginTurn(): void {
    if (this.#isTickDue) {
      this.#isTickDue = false;
      const nowMs = this.#host.platform.clock.monotonicMs();
      this.#raft.tick(nowMs);
      this.#writes.expire(nowMs);
      this.#reads.expire(nowMs);
    }
    // First, so that what is sent to a new leader is not failed along with what the old one had.
    this.#noticeChanges();
    this.#writes.dispatch();
    this.#reads.dispatch();
  }

  #applied(): void {
    this.#reads.release();
    if (this.#writes.hasQueued) this.#driver.scheduleTurn();
  }

  #noticeChanges(): void {
    const { leaderId: id, term, membership } = this.#raft;
    if (membership !== this.#membership) {
      this.#membership = membership;
      this.#host.membershipChanged();
    }
    const known = this.leader.state;
    if (known?.id === id && (id === undefined || known?.term === term)) return;
    this.#writes.leaderChanged();
    this.#reads.leaderChanged();
    this.#host.platform.logger.info({ leader: id, term }, id ? 'leader elected' : 'leader lost');
    this.leader.set(id === undefined ? undefined : { id, term });
  }
}
