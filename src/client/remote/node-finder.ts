import { type BackoffRange, backoffMs } from '../../base/backoff.ts';
import type { KeelsonError } from '../../base/errors.ts';
import { Observable } from '../../base/observable.ts';
import type { Timer } from '../../platform/clock.ts';
import type { Platform } from '../../platform/platform.ts';
import { isAddress, socketPathOf } from '../../platform/sockets/address.ts';
import type { View } from '../../protocol/service.ts';
import type { Dialer } from '../../rpc/pipe.ts';
import { areOtherClusters } from '../calls/histories.ts';
import { Connection, type ConnectionListener } from './connection.ts';

const REDIAL_BACKOFF: BackoffRange = { firstMs: 20, maxMs: 500 };

const RANK = { useless: 0, silent: 1, answers: 2, hasLeader: 3, leads: 4 } as const;

export interface FinderSetup extends Pick<ConnectionListener, 'interpret'> {
  readonly platform: Platform;
  readonly dial: Dialer;
  readonly endpoints: readonly string[];
  readonly followLeader: boolean;
  /** Told of the chosen node's view, when either may have changed. */
  viewed(view: View): void;
  /** With this, it stays connected to every node, and calls it whenever `answering` may have changed. */
  readonly answeringChanged?: (() => void) | undefined;
}

/**
 * Keeps a connection to the best node that it can reach: the leader, or else one that has a leader,
 * or else any. While it has no better, it keeps one to every node, to hear at once of an election.
 */
export class NodeFinder {
  readonly chosen = new Observable<Connection | undefined>(undefined);
  readonly #setup: FinderSetup;
  readonly #candidates = new Map<string, Connection>();
  readonly #retiring = new Set<Connection>();
  /** Why each endpoint last failed. */
  readonly #problems = new Map<string, string>();
  #lastView: View | undefined;
  /** The view with the latest membership. The last one may be from a node that lags, and lack every live member. */
  #newestView: View | undefined;
  #redial: Timer | undefined;
  #failedRounds = 0;
  #isClosed = false;

  constructor(setup: FinderSetup) {
    this.#setup = setup;
    this.#dialMissing();
  }

  get lastView(): View | undefined {
    return this.#lastView;
  }

  /** The connections to nodes that answer, and are sure to be of the chosen one's history. */
  get answering(): Connection[] {
    return [...this.#candidates.values()].filter(
      (each) => this.#rank(each) >= RANK.answers && each.view?.historyId !== '',
    );
  }

  /** Whether some node has been dialled, and has neither answered nor failed. */
  get isDialling(): boolean {
    return [...this.#candidates.values()].some(({ view }) => !view);
  }

  /** Why there is no connection. */
  get problem(): string {
    const { endpoints } = this.#setup;
    return endpoints.map((each) => this.#problems.get(each) ?? `No answer from ${each}`).join('; ');
  }

  /** Takes over the members that an earlier finder knew, if the node that this one has found lags. */
  learnFrom(former: NodeFinder): void {
    const [own, known] = [this.#newestView, former.#newestView];
    if (!own || !known || areOtherClusters(own, known)) return;
    if (known.membershipIndex <= own.membershipIndex) return;
    this.#newestView = known;
    this.#choose();
  }

  /** Lets the calls under way finish, and starts no new connection. */
  retire(): void {
    this.#isClosed = true;
    this.#redial?.cancel();
    this.#retireAllBut(undefined);
    this.chosen.end();
  }

  close(reason: KeelsonError): void {
    this.retire();
    for (const connection of this.#retiring) connection.close(reason);
  }

  #choose(): void {
    if (this.#isClosed) return;
    const former = this.chosen.state;
    let best = former;
    for (const each of this.#candidates.values()) former?.compareWith(each);
    for (const each of this.#candidates.values())
      if (this.#rank(each) > this.#rank(best)) best = each;
    if (former && best && isBusyLeader(former, best)) best = former;
    if (best?.view) this.#remember(best.view);
    if (best !== former) this.chosen.set(best);
    if (best?.view) this.#setup.viewed(best.view);
    // Its calls are sent again, to the node that does answer.
    if (best !== former && former?.isSuspect) this.#retire(former);

    if (this.#setup.answeringChanged) {
      this.#keepAll(best);
      this.#setup.answeringChanged();
    } else if (this.#hasBest) {
      this.#failedRounds = 0;
      this.#retireAllBut(best);
    } else {
      this.#dialMissing();
    }
  }

  /** No other node could be better than the chosen one. */
  get #hasBest(): boolean {
    const chosen = this.chosen.state;
    // The leader of a sharded cluster leads few of its shards, and is no better than another node.
    const wantsLeader = this.#setup.followLeader && !chosen?.view?.shards;
    return this.#rank(chosen) === (wantsLeader ? RANK.leads : RANK.hasLeader) && !chosen?.isQuiet;
  }

  #remember(view: View): void {
    const newest = this.#newestView;
    this.#lastView = view;
    if (!newest || view.membershipIndex >= newest.membershipIndex || areOtherClusters(view, newest))
      this.#newestView = view;
  }

  /** The reads that wait on a silent node are sent again, as those on a silent leader are. */
  #keepAll(best: Connection | undefined): void {
    for (const each of this.#candidates.values())
      if (each !== best && each.view && each.isSuspect) this.#retire(each);
    this.#dialMissing();
    if (!this.#redial && !this.isDialling) this.#failedRounds = 0;
  }

  #dialMissing(): void {
    if (this.#redial) return;
    for (const address of this.#addresses())
      if (!this.#candidates.has(address)) this.#dial(address);
  }

  #rank(connection: Connection | undefined): number {
    if (!connection?.view || this.#isOtherCluster(connection.address, connection.view))
      return RANK.useless;
    if (connection.isSuspect) return RANK.silent;
    const { historyId, id, leaderId, shards } = connection.view;
    if (leaderId === undefined || historyId === '') return RANK.answers;
    return leaderId === id && this.#setup.followLeader && shards === 0
      ? RANK.leads
      : RANK.hasLeader;
  }

  /** Only at an endpoint that the user gave may another cluster take over, as after a restore. */
  #isOtherCluster(address: string, view: View): boolean {
    if (!this.#lastView || !areOtherClusters(view, this.#lastView)) return false;
    return this.chosen.state !== undefined || !this.#setup.endpoints.includes(address);
  }

  #addresses(): Set<string> {
    const { endpoints, followLeader } = this.#setup;
    const views = followLeader ? [this.#lastView, this.#newestView] : [];
    // A path means nothing on another machine, so only a client that is on a socket follows one.
    const isSocket = (address: string): boolean => socketPathOf(address) !== undefined;
    const learned = views
      .flatMap((view) => view?.members ?? [])
      .flatMap(({ clientAddress }) => clientAddress ?? [])
      .filter((address) => (isSocket(address) ? endpoints.some(isSocket) : isAddress(address)));
    return new Set([...endpoints, ...learned]);
  }

  #dial(address: string): void {
    const { dial, interpret, platform } = this.#setup;
    const connection: Connection = new Connection(address, dial(address), platform.clock, {
      interpret,
      changed: () => this.#choose(),
      awaitsView: () => !this.#hasBest,
      closed: (reason) => this.#lost(connection, reason),
    });
    this.#candidates.set(address, connection);
  }

  #lost(connection: Connection, reason: KeelsonError): void {
    const { address } = connection;
    const { endpoints, platform } = this.#setup;
    if (this.#retiring.delete(connection) || this.#candidates.get(address) !== connection) return;
    this.#candidates.delete(address);
    if (endpoints.includes(address)) this.#problems.set(address, reason.message);
    if (connection === this.chosen.state) this.chosen.set(undefined);
    this.#choose();
    this.#redial ??= platform.clock.after(
      backoffMs(++this.#failedRounds, REDIAL_BACKOFF, platform.random),
      () => {
        this.#redial = undefined;
        this.#choose();
      },
    );
  }

  #retireAllBut(kept: Connection | undefined): void {
    for (const connection of this.#candidates.values())
      if (connection !== kept) this.#retire(connection);
  }

  #retire(connection: Connection): void {
    this.#candidates.delete(connection.address);
    this.#retiring.add(connection);
    connection.retire();
  }
}

/** Sent again through another node, a backlog would reach the same leader, and double its work. */
function isBusyLeader(silent: Connection, other: Connection): boolean {
  return silent.isSuspect && silent.hasBacklog && other.view?.leaderId === silent.view?.id;
}
