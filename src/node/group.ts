import type { KeelsonError } from '../base/errors.ts';
import type { Observable } from '../base/observable.ts';
import type { Reply } from '../base/reply.ts';
import { Topic } from '../base/topic.ts';
import type { Consistency } from '../protocol/consistency.ts';
import type { GroupId, NodeId } from '../protocol/ids.ts';
import type { MemberChange } from '../protocol/member-change.ts';
import type { GroupStatus, Leader, MembershipView } from '../protocol/node-status.ts';
import type { RequestId } from '../protocol/request-id.ts';
import type { Membership } from '../raft/membership.ts';
import type { Raft } from '../raft/raft.ts';
import { type GroupMessage, isAbout } from '../transport/peer-messages.ts';
import type { Sender } from '../transport/transport.ts';
import { Applier } from './apply/applier.ts';
import { Replica } from './apply/replica.ts';
import { Driver } from './driver.ts';
import { redirection } from './errors.ts';
import { type GroupContext, newGroupContext } from './group-context.ts';
import { groupStatus } from './group-status.ts';
import { LeaderTracker } from './leader-tracker.ts';
import type { Changed } from './membership/change-queue.ts';
import { Members } from './membership/members.ts';
import { MembershipStatus } from './membership/membership-status.ts';
import type { GroupSetup, NodeContext } from './node-context.ts';
import { Quiescence } from './quiescence/quiescence.ts';
import { Reads } from './reads/reads.ts';
import { type Recovered, recover } from './recovery.ts';
import { Snapshots } from './snapshots/snapshots.ts';
import { ForwardedWrites } from './writes/forwarded-writes.ts';
import { type WriteManner, Writes } from './writes/writes.ts';

/** A group, whatever its state machine. */
export type AnyGroup = Omit<Group<never>, 'write' | 'resultOf'>;

/** This node's part in one Raft group: where writes and reads come in, and the parts are joined. */
export class Group<Result> {
  readonly id: GroupId;
  /** The leader as this node knows it. */
  readonly leader: Observable<Leader | undefined>;
  /** Told after each chunk of entries, and after a snapshot is installed. */
  readonly applied = new Topic<void>();
  /** What `apply` emits. */
  readonly events = new Topic<unknown>();
  readonly snapshots: Snapshots;
  readonly #host: NodeContext;
  readonly #context: GroupContext;
  readonly #raft: Raft;
  readonly #replica: Replica<Result>;
  readonly #driver: Driver;
  readonly #applier: Applier;
  readonly #writes: Writes<Result>;
  readonly #reads: Reads;
  readonly #forwarded: ForwardedWrites;
  readonly #members: Members;
  readonly #quiescence: Quiescence | undefined;
  readonly #tracker: LeaderTracker;
  #isTickDue = false;
  #stopReason: KeelsonError | undefined;
  #stopped: Promise<void> | undefined;

  /** Brings the state machine up to what the stored log is known to have committed. */
  static async open<Result>(host: NodeContext, setup: GroupSetup<Result>): Promise<Group<Result>> {
    const { id: group, program } = setup;
    const { applied } = host.instrumentation;
    const replica = new Replica(program, applied && ((entry) => applied(group, entry)), {
      countsTime: setup.isPlaced,
      maxBytes: host.instrumentation.requestTableBytes,
    });
    await replica.start();
    try {
      const recovered = await recover({ ...host, group, log: host.storage.log(group) }, replica);
      return new Group(host, setup, replica, recovered);
    } catch (error) {
      await replica.stop().catch(() => {});
      throw error;
    }
  }

  private constructor(
    host: NodeContext,
    setup: GroupSetup<Result>,
    replica: Replica<Result>,
    recovered: Recovered,
  ) {
    const context = newGroupContext(host, setup, recovered.log, {
      appliedIndex: () => this.appliedIndex,
      appliedVersion: () => replica.version,
      bytesBetween: (after, through) => this.bytesBetween(after, through),
      input: (give) => this.#driver.input(give),
      fail: (error) => void (this.#stopReason ?? host.failed(error)),
    });
    this.id = setup.id;
    this.#host = host;
    this.#context = context;
    this.#raft = context.raft;
    this.#replica = replica;
    this.#tracker = new LeaderTracker(context, replica, {
      membershipChanged: host.membershipChanged,
      leaderChanged: () => {
        this.#writes.leaderChanged();
        this.#reads.leaderChanged();
        this.#members.leaderChanged();
      },
    });
    this.leader = this.#tracker.leader;
    this.#writes = new Writes(context);
    this.#reads = new Reads(context, {
      isRestoring: () => replica.isRestoring,
      isMidCommand: setup.program.isMidCommand ?? (() => false),
      needsSnapshot: () => this.#applier.needsSnapshot,
    });
    this.#forwarded = new ForwardedWrites(context);
    this.#members = new Members(
      context,
      new MembershipStatus(context, replica.membership, setup, (reply) => this.catchUp(reply)),
    );
    this.#quiescence = setup.isPlaced ? new Quiescence(context, host.liveness) : undefined;
    this.#applier = new Applier(context.log, replica, context.clock, {
      advanced: () => this.#driver.guard(() => this.#advanced()),
      failed: host.failed,
    });
    this.snapshots = new Snapshots(context, replica, this.#applier, recovered.snapshot);
    this.#driver = new Driver(context, host.storage, {
      turnBegan: () => this.#beginTurn(),
      settled: () => this.#settled(),
      committed: (index) => {
        host.history.announce();
        this.#applier.applyThrough(index);
      },
      readReady: (effect) => this.#reads.confirmed(effect),
    });
    replica.listener = {
      outcome: (id, outcome) => this.#writes.applied(id, outcome),
      event: (event) => this.events.publish(event),
      membership: (logged) => this.#members.status.applied(logged),
    };
    this.#keepTimeAhead();
    this.#driver.scheduleTurn();
  }

  get appliedIndex(): number {
    return this.#replica.applied.index;
  }

  get appliedVersion(): number {
    return this.#replica.version;
  }

  /** What a new write gives as its `sinceIndex`. */
  get sinceIndex(): number {
    return this.#quiescence ? this.#host.time.nowMs() : this.appliedIndex;
  }

  /** The one in force, which may not be committed yet. */
  get membership(): Membership {
    return this.#tracker.membership;
  }

  /** The one that this node has applied. */
  get membershipView(): Observable<MembershipView> {
    return this.#members.status.view;
  }

  /** See `MembershipStatus.index`. */
  get membershipIndex(): number {
    return this.#members.status.index.state;
  }

  /** Empty until it is committed. */
  get historyId(): string {
    return this.#host.history.committedId;
  }

  get isLeader(): boolean {
    return this.leader.state?.id === this.#host.id;
  }

  /** See `MembershipStatus.isAdmitted`. */
  get isAdmitted(): boolean {
    return this.#members.status.isAdmitted;
  }

  get isAsleep(): boolean {
    return this.#quiescence?.isAsleep ?? false;
  }

  get stopReason(): KeelsonError | undefined {
    return this.#stopReason;
  }

  status(): GroupStatus {
    const { statistics } = this.snapshots.snapshotter;
    return groupStatus(this.#context, this.#members.describe(), statistics, this.isAsleep);
  }

  /** About what the applied entries after one index and through another weigh. */
  bytesBetween(afterIndex: number, throughIndex: number): number {
    return this.snapshots.snapshotter.bytesBetween(afterIndex, throughIndex);
  }

  /** Calls back when the leader or the membership changes, and returns the way to stop. */
  onViewChange(callback: () => void): () => void {
    const stops = [
      this.leader.onChange(callback),
      this.#members.status.index.onChange(callback),
      this.#host.history.committed.subscribe(callback),
    ];
    return () => {
      for (const stop of stops) stop();
    };
  }

  /** Makes one attempt at a write. It resolves with what `apply` returned on this node. */
  write(id: RequestId, command: Uint8Array, reply: Reply<Result>, manner: WriteManner = {}): void {
    const { forwards = this.#context.options.forwarding } = manner;
    const refusal = this.#stopReason ?? (forwards ? undefined : redirection(this.#context));
    if (refusal) reply.reject(refusal);
    else
      this.#writes.add(id, command, this.#host.instrumentation.proposed?.(reply) ?? reply, manner);
    this.wake();
  }

  /** What an earlier attempt at a write came to, if this node has applied it and still knows. */
  resultOf(id: RequestId): Result | undefined {
    return this.#replica.resultOf(id);
  }

  /** Makes one attempt at a read. The state machine is fresh enough when the reply resolves. */
  read(
    consistency: Consistency,
    reply: Reply<void>,
    forwards = this.#context.options.forwarding,
  ): void {
    if (this.#stopReason) reply.reject(this.#stopReason);
    else if (this.#reads.serve(consistency, reply, forwards) === 'waiting') this.wake();
  }

  /** Whether a read at this level would need no wait. */
  canRead(consistency: Consistency): boolean {
    return !this.#stopReason && this.#reads.isFreshEnough(consistency);
  }

  /** The wait of a linearizable read, for the node's own use: no rule for clients refuses it. */
  catchUp(reply: Reply<void>): void {
    if (this.#stopReason) reply.reject(this.#stopReason);
    else this.#reads.add(reply);
    this.wake();
  }

  /** Makes one attempt. Unless the change removes this node, it has been applied here by the reply. */
  change(change: MemberChange, reply: Reply<Changed>): void {
    const resolve = (changed: Changed): void => {
      const done = (): void => reply.resolve(changed);
      if (change.action === 'remove' && changed.id === this.#host.id) done();
      else this.catchUp({ resolve: done, reject: done });
    };
    this.wake();
    if (this.#stopReason) reply.reject(this.#stopReason);
    else this.#members.requests.ask(change, { resolve, reject: (error) => reply.reject(error) });
  }

  /** Whether a follower has lately stalled as a leader. Only the leader knows. */
  standsAside(id: NodeId): boolean {
    return this.#raft.followerState(id)?.standsAside ?? false;
  }

  /** Begins to hand over the leadership. False if this node does not lead, or nobody could. */
  transferLeadership(): boolean {
    const lastAwakeMs = this.#quiescence?.asleepSinceMs ?? this.#context.clock.monotonicMs();
    this.wake();
    return !this.#stopReason && this.isLeader && this.#members.transferLeadership(lastAwakeMs);
  }

  receive(sender: Sender, message: GroupMessage): void {
    const [{ id: from, incarnation }, { clock, history }] = [sender, this.#context];
    // Dropped as a network might drop it, or the answers would pile up for as long as the disk hangs.
    if (this.#driver.isPaused) return;
    this.#driver.input(() => {
      this.#quiescence?.heard(message);
      if (!this.#members.admits(from, message, incarnation)) return;
      if (message.type === 'forward') this.#forwarded.receive(from, message);
      else if (message.type === 'forwardRefused') this.#writes.refused(message);
      else if (message.type === 'sleep') this.#quiescence?.told(from, message, this.#isIdle);
      else if (isAbout('snapshots', message)) this.snapshots.receive(from, message);
      else if (isAbout('membership', message)) this.#members.receive(from, message);
      else this.#raft.receive(from, message, clock.monotonicMs(), history.isTailForeign(sender));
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

  /** A peer's connections have closed, and it takes no new one. */
  peerGone(id: NodeId): void {
    if (this.#raft.leaderId !== id) return;
    this.wake();
    this.#driver.input(() => this.#raft.peerGone(id, this.#context.clock.monotonicMs()));
  }

  /** There may be work for the next turn. */
  wake(): void {
    if (this.#stopReason) return;
    this.#quiescence?.wake();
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
    this.#tracker.end();
    this.membershipView.end();
    this.events.end();
    return this.#stopped;
  }

  get #isIdle(): boolean {
    return (
      this.#writes.isIdle && this.#reads.isIdle && this.#members.isIdle && this.snapshots.isIdle
    );
  }

  #beginTurn(): void {
    // Before anything is sent, so that what goes to a new leader is not failed with the old one's.
    this.#tracker.update();
    if (this.#isTickDue && !this.isAsleep) this.#takeTick(this.#context.clock.monotonicMs());
    this.#writes.dispatch();
    this.#reads.dispatch();
  }

  #takeTick(nowMs: number): void {
    this.#isTickDue = false;
    this.#quiescence?.tick(nowMs, this.#isIdle);
    if (this.isAsleep) return;
    this.#raft.tick(nowMs);
    this.#tracker.update();
    this.#writes.tick(nowMs);
    this.#reads.tick(nowMs);
    this.#members.tick(nowMs);
    this.snapshots.tick(nowMs);
    const getsSnapshot = this.snapshots.isArriving(nowMs);
    this.#raft.report({ awaitsWrites: this.#writes.isOverdue(nowMs), getsSnapshot });
    if (getsSnapshot) this.#members.giveWay(nowMs);
  }

  #settled(): void {
    this.#host.instrumentation.settled?.(this.id, this.#raft);
    this.#tracker.update();
    this.#members.advance();
  }

  #keepTimeAhead(): void {
    if (this.#quiescence) this.#host.time.observe(this.#replica.forgottenThrough);
  }

  #advanced(): void {
    this.#keepTimeAhead();
    // First, since a read may ask for what a subscriber derives from the state.
    this.applied.publish();
    this.#reads.release();
    this.snapshots.snapshotter.consultPolicy();
    if (this.#writes.hasQueued) this.#driver.scheduleTurn();
    this.#context.turns.gathering.progressed();
  }
}
