import { KeelsonError } from '../base/errors.ts';
import { Observable } from '../base/observable.ts';
import type { Reply } from '../base/reply.ts';
import { Topic } from '../base/topic.ts';
import type { Consistency } from '../protocol/consistency.ts';
import type { GroupStatus, Leader, MembershipView } from '../protocol/node-status.ts';
import { type RequestId, sinceTime } from '../protocol/request-id.ts';
import type { GroupId, NodeId } from '../raft/entry.ts';
import type { Membership } from '../raft/membership.ts';
import { Raft } from '../raft/raft.ts';
import { type GroupMessage, isAbout, type MemberChange } from '../transport/peer-messages.ts';
import { Applier } from './apply/applier.ts';
import { Replica } from './apply/replica.ts';
import { Driver } from './driver.ts';
import { catchingUp, notLeader } from './errors.ts';
import type { GroupContext } from './group-context.ts';
import type { Changed } from './membership/change-queue.ts';
import { Members } from './membership/members.ts';
import { Standing } from './membership/membership-status.ts';
import type { GroupHost, GroupSetup } from './node-context.ts';
import { Dormancy } from './quiescence/quiescence.ts';
import { Reads } from './reads/reads.ts';
import { type Recovered, recover } from './recovery.ts';
import { Snapshots } from './snapshots/snapshots.ts';
import { ForwardIntake } from './writes/forwarded-writes.ts';
import { Writes } from './writes/writes.ts';

/** A group, whatever its state machine. */
export type AnyGroup = Omit<Group<never>, 'write' | 'snapshots'>;

/** This node's part in one Raft group: where writes and reads come in, and the parts are joined. */
export class Group<Result> {
  readonly id: GroupId;
  /** The leader as this node knows it. */
  readonly leader = new Observable<Leader | undefined>(undefined);
  /** Told after each chunk of entries, and after a snapshot is installed. */
  readonly applied = new Topic<void>();
  /** What `apply` emits. */
  readonly events = new Topic<unknown>();
  readonly snapshots: Snapshots<Result>;
  readonly #host: GroupHost;
  readonly #context: GroupContext;
  readonly #raft: Raft;
  readonly #replica: Replica<Result>;
  readonly #driver: Driver;
  readonly #applier: Applier<Result>;
  readonly #writes: Writes<Result>;
  readonly #reads: Reads;
  readonly #intake: ForwardIntake;
  readonly #members: Members;
  readonly #dormancy: Dormancy | undefined;
  #membership: Membership;
  #isTickDue = false;
  #stopReason: KeelsonError | undefined;
  #stopped: Promise<void> | undefined;

  /** Brings the state machine up to what the stored log is known to have committed. */
  static async open<Result>(host: GroupHost, setup: GroupSetup<Result>): Promise<Group<Result>> {
    const { id: group, program } = setup;
    const { applied } = host.instruments;
    const replica = new Replica(
      program,
      applied && ((entry) => applied(group, entry)),
      setup.isPlaced,
    );
    await replica.start();
    try {
      return new Group(
        host,
        setup,
        replica,
        await recover({ ...host, group, log: host.storage.log(group) }, replica),
      );
    } catch (error) {
      await replica.stop().catch(() => {});
      throw error;
    }
  }

  private constructor(
    host: GroupHost,
    setup: GroupSetup<Result>,
    replica: Replica<Result>,
    recovered: Recovered,
  ) {
    const context = this.#newContext(host, setup, recovered);
    this.id = setup.id;
    this.#host = host;
    this.#context = context;
    this.#raft = context.raft;
    this.#replica = replica;
    this.#membership = context.raft.membership;
    this.#writes = new Writes(context);
    this.#reads = new Reads(context, () => !replica.isRestoring);
    this.#intake = new ForwardIntake(context);
    this.#members = new Members(
      context,
      new Standing(context, replica.membership, setup.admittedIndex, setup.removed),
    );
    this.#dormancy = setup.isPlaced ? new Dormancy(context, host.presence) : undefined;
    this.#applier = new Applier(context.log, replica, context.clock, {
      advanced: () => this.#driver.guard(() => this.#advanced()),
      failed: host.failed,
    });
    this.snapshots = new Snapshots(context, replica, this.#applier, recovered.snapshot);
    this.#driver = new Driver(context, host.storage, {
      turnBegan: () => this.#beginTurn(),
      settled: () => this.#settled(),
      committed: (index) => this.#applier.applyThrough(index),
      readReady: (effect) => this.#reads.confirmed(effect),
    });
    replica.listener = {
      outcome: (id, outcome) => this.#writes.applied(id, outcome),
      event: (event) => this.events.publish(event),
      membership: (logged) => this.#members.standing.applied(logged),
    };
    this.#driver.scheduleTurn();
  }

  get appliedIndex(): number {
    return this.#replica.applied.index;
  }

  /** What a new write gives as its `sinceIndex`. */
  get sinceIndex(): number {
    return this.#dormancy ? sinceTime(this.#context.clock) : this.appliedIndex;
  }

  /** The one in force, which may not be committed yet. */
  get membership(): Membership {
    return this.#membership;
  }

  /** The one that this node has applied. */
  get membershipView(): Observable<MembershipView> {
    return this.#members.standing.view;
  }

  get isLeader(): boolean {
    return this.leader.state?.id === this.#host.id;
  }

  get isAsleep(): boolean {
    return this.#dormancy?.isAsleep ?? false;
  }

  get stopReason(): KeelsonError | undefined {
    return this.#stopReason;
  }

  status(): GroupStatus {
    const { role, term, leaderId, lastIndex, commitIndex } = this.#raft;
    const { newest, counts } = this.snapshots.keeper;
    return {
      role: role === 'preCandidate' ? 'candidate' : role,
      term,
      leaderId,
      firstIndex: this.#context.log.firstIndex(),
      lastIndex,
      commitIndex,
      appliedIndex: this.appliedIndex,
      members: this.#members.describe((id) => this.#host.transport.clientAddressOf(id)),
      snapshots: { ...counts, index: newest?.index ?? 0, bytes: newest?.bytes ?? 0 },
      isAsleep: this.isAsleep,
    };
  }

  /** Calls back when the leader or the membership changes, and returns the way to stop. */
  onViewChange(callback: () => void): () => void {
    const stops = [this.leader.onChange(callback), this.membershipView.onChange(callback)];
    return () => {
      for (const stop of stops) stop();
    };
  }

  /** Makes one attempt at a write. It resolves with what `apply` returned on this node. */
  write(
    id: RequestId,
    command: Uint8Array,
    reply: Reply<Result>,
    forwards = this.#context.options.forwarding,
  ): void {
    const refusal = this.#stopReason ?? (forwards ? undefined : this.#redirection());
    if (refusal) reply.reject(refusal);
    else this.#writes.add(id, command, reply);
    this.stir();
  }

  /** Makes one attempt at a read. The state machine is fresh enough when the reply resolves. */
  read(
    consistency: Consistency,
    reply: Reply<void>,
    forwards = this.#context.options.forwarding,
  ): void {
    if (this.#stopReason) {
      reply.reject(this.#stopReason);
    } else if (this.#isFreshEnough(consistency)) {
      reply.resolve();
    } else {
      const refusal =
        consistency === 'eventual'
          ? catchingUp()
          : ((forwards ? undefined : this.#redirection()) ?? this.#reads.overload);
      if (refusal) reply.reject(refusal);
      else this.catchUp(reply);
    }
  }

  /** The wait of a linearizable read, for the node's own use: no rule for clients refuses it. */
  catchUp(reply: Reply<void>): void {
    if (this.#stopReason) reply.reject(this.#stopReason);
    else this.#reads.add(reply);
    this.stir();
  }

  /** Makes one attempt. Unless the change removes this node, it has been applied here by the reply. */
  change(change: MemberChange, reply: Reply<Changed>): void {
    const resolve = (changed: Changed): void => {
      const done = (): void => reply.resolve(changed);
      if (change.action === 'remove' && changed.id === this.#host.id) done();
      else this.catchUp({ resolve: done, reject: done });
    };
    this.stir();
    if (this.#stopReason) reply.reject(this.#stopReason);
    else this.#members.requests.ask(change, { resolve, reject: (error) => reply.reject(error) });
  }

  /** Begins to hand over the leadership. False if this node does not lead, or nobody could. */
  stepAside(): boolean {
    const lastAwakeMs = this.#dormancy?.asleepSinceMs ?? this.#context.clock.monotonicMs();
    this.stir();
    return !this.#stopReason && this.isLeader && this.#members.stepAside(lastAwakeMs);
  }

  receive(from: NodeId, message: GroupMessage, incarnation: string): void {
    this.#driver.input(() => {
      this.#dormancy?.heard(message);
      if (!this.#members.admits(from, message, incarnation)) return;
      if (message.type === 'forward') this.#intake.receive(from, message);
      else if (message.type === 'forwardRefused') this.#writes.refused(message);
      else if (message.type === 'sleep') this.#dormancy?.told(from, message, this.#isIdle);
      else if (isAbout('snapshots', message)) this.snapshots.receive(from, message);
      else if (isAbout('membership', message)) this.#members.receive(from, message);
      else this.#raft.receive(from, message, this.#context.clock.monotonicMs());
    });
  }

  /**
   * Timers run before input is read. Were the tick taken at once, a node whose event loop had been
   * blocked would give up on a leader whose heartbeats are waiting in the socket.
   */
  tick(): void {
    if (this.isAsleep) return;
    this.#isTickDue = true;
    this.#driver.scheduleTurn();
  }

  /** There may be work for the next turn. */
  stir(): void {
    if (this.#stopReason) return;
    this.#dormancy?.stir();
    this.#driver.scheduleTurn();
  }

  /** Fails all that waits, and all that comes later. Resolves once the state machine has stopped. */
  stop(reason: KeelsonError): Promise<void> {
    if (this.#stopReason) return this.#stopped ?? Promise.resolve();
    this.#stopReason = reason;
    this.#driver.stop();
    this.#stopped = Promise.all([this.#applier.stop(), this.snapshots.stop()]).then(() =>
      this.#replica.stop(),
    );
    this.#writes.stop(reason);
    this.#reads.stop(reason);
    this.#members.leaderChanged();
    if (this.leader.state) this.leader.set(undefined);
    this.leader.end();
    this.membershipView.end();
    this.events.end();
    return this.#stopped;
  }

  #newContext(host: GroupHost, setup: GroupSetup<Result>, recovered: Recovered): GroupContext {
    const { id, incarnation, instruments, platform, storage, transport } = host;
    const options = { ...host.options, ...setup.options, ...instruments.options };
    const raft = new Raft({
      id,
      incarnation,
      isNewcomer: setup.admittedIndex > 0,
      abstainsBelowIndex: setup.isPlaced ? setup.admittedIndex : 0,
      options,
      random: instruments.electionRandom ?? platform.random,
      log: recovered.log,
      hardState: storage.hardState.load(setup.id),
      nowMs: platform.clock.monotonicMs(),
    });
    return {
      ...host,
      ...platform,
      nodeId: id,
      group: setup.id,
      options,
      raft,
      log: storage.log(setup.id),
      appliedIndex: () => this.appliedIndex,
      logBytes: () => storage.statistics().bytes,
      objectToRemoval: (member) => setup.objectToRemoval?.(member),
      send: (to, message) => transport.send(to, setup.id, message),
      input: (give) => this.#driver.input(give),
      fail: (error) => void (this.#stopReason ?? host.failed(error)),
    };
  }

  get #isIdle(): boolean {
    return (
      this.#writes.isIdle && this.#reads.isIdle && this.#members.isIdle && this.snapshots.isIdle
    );
  }

  /** A lease read that finds no lease, as on a follower, takes the quorum round instead. */
  #isFreshEnough(consistency: Consistency): boolean {
    if (consistency === 'linearizable' || this.#replica.isRestoring) return false;
    if (consistency === 'eventual') return !this.#applier.needsSnapshot;
    return (
      this.appliedIndex >= this.#raft.commitIndex &&
      this.#raft.hasLeaseAt(this.#context.clock.monotonicMs())
    );
  }

  #redirection(): KeelsonError | undefined {
    const id = this.#raft.leaderId;
    if (id === undefined || id === this.#host.id) return undefined;
    return notLeader({ id, address: this.#host.transport.clientAddressOf(id) });
  }

  #beginTurn(): void {
    // Before anything is sent, so that what goes to a new leader is not failed with the old one's.
    this.#noticeChanges();
    if (this.#isTickDue && !this.isAsleep) this.#takeTick(this.#context.clock.monotonicMs());
    this.#writes.dispatch();
    this.#reads.dispatch();
  }

  #takeTick(nowMs: number): void {
    this.#isTickDue = false;
    this.#dormancy?.tick(nowMs, this.#isIdle);
    if (this.isAsleep) return;
    this.#raft.tick(nowMs);
    this.#noticeChanges();
    this.#writes.tick(nowMs);
    this.#reads.expire(nowMs);
    this.#members.tick(nowMs);
    this.snapshots.tick(nowMs);
  }

  #settled(): void {
    this.#host.instruments.settled?.(this.id, this.#raft);
    this.#noticeChanges();
    this.#members.advance();
  }

  #advanced(): void {
    this.#reads.release();
    this.applied.publish();
    this.snapshots.keeper.consultPolicy();
    if (this.#writes.hasQueued) this.#driver.scheduleTurn();
  }

  #noticeChanges(): void {
    const { leaderId: id, term, membership, lastIndex } = this.#raft;
    if (membership !== this.#membership) {
      this.#membership = membership;
      this.#host.membershipChanged();
    }
    const known = this.leader.state;
    if (known?.id === id && (id === undefined || known?.term === term)) return;
    const { persistedIndex } = this.#replica;
    if (id === this.#host.id && persistedIndex >= lastIndex) {
      const problem = `The state machine has applied entry ${persistedIndex}, which this cluster never had`;
      throw new KeelsonError('DIRECTORY_MISMATCH', problem);
    }
    this.#writes.leaderChanged();
    this.#reads.leaderChanged();
    this.#members.leaderChanged();
    const level = this.id === 0 ? 'info' : 'debug';
    this.#context.logger[level](
      { group: this.id, leader: id, term },
      id ? 'leader elected' : 'leader lost',
    );
    this.leader.set(id === undefined ? undefined : { id, term });
  }
}
