import type { KeelsonError } from '../base/errors.ts';
import type { Observable, StateStream } from '../base/observable.ts';
import type { WaitOptions } from '../base/wait.ts';
import type { NodeGossip } from '../gossip/node-gossip.ts';
import type { Leader, MembershipView, TakenSnapshot } from '../protocol/node-status.ts';
import type { BoundAddress } from './runtime.ts';

/** The options of a node's `stop`. */
export interface StopOptions {
  /** With `false`, the node stops at once. By default a leader hands over first, and remote calls in flight get 3 s to finish. */
  readonly handOver?: boolean | undefined;
}

/** A node that has started, on this thread or another. `NodeHandle` explains each part. */
export interface Running {
  readonly id: number;
  readonly peerAddress: string | undefined;
  readonly clientAddress: string | undefined;
  readonly bound: readonly BoundAddress[];
  readonly gossip: NodeGossip | undefined;
  readonly leader: Observable<Leader | undefined>;
  readonly membership: Observable<MembershipView>;
  readonly isStopped: boolean;
  readonly failure: KeelsonError | undefined;
  readonly stopped: Promise<KeelsonError | undefined>;
  waitReady(options: WaitOptions): Promise<Leader>;
  metrics(): Promise<string>;
  snapshot(options: WaitOptions): Promise<TakenSnapshot>;
  leave(options: WaitOptions): Promise<void>;
  stop(options: StopOptions, beforeStop?: Promise<unknown>): Promise<void>;
}

/** What every kind of node offers to the program that started it. */
export abstract class NodeHandle implements AsyncDisposable {
  /** This node's id in its cluster. */
  readonly id: number;
  /** Where peers find this node, if it listens for them. */
  readonly peerAddress: string | undefined;
  /** Where remote clients, the `keelson` command and the console find this node, if it listens for them. */
  readonly clientAddress: string | undefined;
  /** The first address that `listenMetrics` has bound. */
  readonly metricsAddress: string | undefined;
  /** With the option `gossip`, this node's member, so that the application needs no second one. */
  readonly gossip: NodeGossip | undefined;
  /** @internal */
  readonly bound: readonly BoundAddress[];
  readonly #running: Running;

  /** @internal */
  constructor(running: Running) {
    this.id = running.id;
    this.peerAddress = running.peerAddress;
    this.clientAddress = running.clientAddress;
    this.metricsAddress = running.bound.find(({ port }) => port === 'metrics')?.address;
    this.gossip = running.gossip;
    this.bound = running.bound;
    this.#running = running;
  }

  /** The leader as this node knows it, or `undefined` while it knows of none. */
  get leader(): Leader | undefined {
    return this.#running.leader.state;
  }

  /** Whether this node believes that it leads. The belief can be out of date, so it is no lock. */
  get isLeader(): boolean {
    return this.leader?.id === this.id;
  }

  /** True from the moment that `stop` is called or the node fails. */
  get isStopped(): boolean {
    return this.#running.isStopped;
  }

  /** Why the node stopped by itself, if it did: a failed disk, a broken invariant, or `REMOVED`. */
  get failure(): KeelsonError | undefined {
    return this.#running.failure;
  }

  /** Resolves when the node has stopped and freed everything, with `failure`. It never rejects. */
  get stopped(): Promise<KeelsonError | undefined> {
    return this.#running.stopped;
  }

  /**
   * Resolves with the leader, once it has committed in its term and this node has caught up. Fails
   * with `CLUSTER_UNAVAILABLE` after `timeoutMs`, which is 5,000 by default.
   */
  waitReady(options: WaitOptions = {}): Promise<Leader> {
    return this.#running.waitReady(options);
  }

  /** The present leader and then each change, with `undefined` for none, until the node stops. */
  watchLeader(options: Pick<WaitOptions, 'signal'> = {}): StateStream<Leader | undefined> {
    return this.#running.leader.follow(options.signal);
  }

  /** The membership that this node has applied and then each change, until the node stops. */
  watchMembership(options: Pick<WaitOptions, 'signal'> = {}): StateStream<MembershipView> {
    return this.#running.membership.follow(options.signal);
  }

  /** This node's `keelson_*` metrics, in Prometheus's text format. */
  metrics(): Promise<string> {
    return this.#running.metrics();
  }

  /**
   * Takes a snapshot of what this node has applied, in each of its groups, and purges the log behind
   * it. It needs no leader, and waits without limit by default. Ending the wait does not end the work.
   */
  snapshot(options: WaitOptions = {}): Promise<TakenSnapshot> {
    return this.#running.snapshot(options);
  }

  /** Has this node removed from its cluster, and stops it. Its directory is of no use afterwards. */
  leave(options: WaitOptions = {}): Promise<void> {
    return this.#running.leave(options);
  }

  /** Hands over the leadership, fails the calls that wait, and frees the ports and the directory. Idempotent. */
  stop(options: StopOptions = {}): Promise<void> {
    return this.#running.stop(options, this.isStopped ? undefined : this.beforeStop());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  /**
   * What must be done while the node still runs, if anything.
   * @internal
   */
  protected beforeStop(): Promise<unknown> | undefined {
    return undefined;
  }
}
