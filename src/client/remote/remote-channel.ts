import { type ErrorCode, KeelsonError } from '../../base/errors.ts';
import type { Cancel } from '../../base/reply.ts';
import type { WaitOptions } from '../../base/wait.ts';
import { sleep } from '../../platform/clock.ts';
import { withDeadline } from '../../platform/deadline.ts';
import type { RequestId } from '../../protocol/request-id.ts';
import type { Request, Response } from '../../protocol/requests.ts';
import type { View } from '../../protocol/service.ts';
import { laterFeatureOf, needsUpgrade } from '../../protocol/versions.ts';
import { closedError } from '../calls/calls.ts';
import type { AttemptReply, Channel } from '../calls/channel.ts';
import { Histories } from '../calls/histories.ts';
import { ReadSpreader } from '../spread/read-spreader.ts';
import { BackupNodes } from './backup-nodes.ts';
import { type Endpoints, readEndpoints } from './endpoints.ts';
import { type FinderSetup, NodeFinder } from './node-finder.ts';

/** A node that answers one of these has stopped. The others may not have. */
const NODE_IS_DOWN: ReadonlySet<ErrorCode> = new Set([
  'CLOSED',
  'REMOVED',
  'DISK_FULL',
  'DATA_CORRUPTION',
  'STORAGE_IO_ERROR',
  'INTERNAL',
]);

/** How long a client that spreads its reads waits for the other nodes, once one has answered. */
const GATHERING = { steps: 50, stepMs: 5 };

export type RemoteSetup = Omit<FinderSetup, 'interpret' | 'viewed' | 'answeringChanged'> & {
  readonly readFrom?: 'leader' | 'any' | undefined;
  /** Whether `dial` uses TLS. */
  readonly isSecure?: boolean;
};

/** The way to a cluster across the network. */
export class RemoteChannel implements Channel {
  readonly histories = new Histories();
  readonly #spreader: ReadSpreader | undefined;
  readonly #backups: BackupNodes;
  #setup: RemoteSetup;
  #finder: NodeFinder;
  /** The finder from before the last refresh, which may still have calls under way. */
  #previous: NodeFinder | undefined;
  /** The finders of the refreshes that are under way. */
  readonly #refreshing = new Set<NodeFinder>();
  #isClosed = false;

  constructor(setup: RemoteSetup) {
    this.#setup = setup;
    this.#spreader =
      setup.readFrom === 'any' ? new ReadSpreader(setup.platform, this.histories) : undefined;
    this.#backups = new BackupNodes({ ...setup, interpret: (error) => this.#interpret(error) });
    this.#finder = this.#newFinder();
  }

  get shards(): number {
    return this.#finder.lastView?.shards ?? 0;
  }

  get appliedIndex(): number {
    return this.#finder.chosen.state?.appliedIndex ?? 0;
  }

  send(
    request: Request,
    id: RequestId | undefined,
    reply: AttemptReply<Response>,
    token?: string,
  ): Cancel | undefined {
    const connection = this.#finder.chosen.state;
    const view = connection?.view;
    const refusal = this.histories.admit(request, reply, view) ?? this.#refusalOf(request, view);
    if (refusal) return void reply.reject(refusal);
    if (connection && request.type === 'backup')
      return this.#backups.send(connection, request, reply, token);
    if (connection && this.#spreader)
      return this.#spreader.send(connection, request, id, reply, token);
    return connection?.send(request, id, reply, token);
  }

  /** Resolves once some node has answered. */
  async connected(options: WaitOptions): Promise<void> {
    await this.#reach(this.#finder, options);
    // Watchers that began at once would all be on that node, and stay until their next change.
    const { clock } = this.#setup.platform;
    for (let step = 0; this.#spreader && this.#finder.isDialling && step < GATHERING.steps; step++)
      await sleep(clock, GATHERING.stepMs);
  }

  /** If none of the endpoints answers, the client stays as it was. */
  async refresh(endpoints: Endpoints | undefined, options: WaitOptions): Promise<void> {
    const given =
      endpoints === undefined
        ? undefined
        : readEndpoints(endpoints, this.#setup.isSecure ?? false).endpoints;
    const present = this.#finder.chosen.state?.address;
    const known = [...new Set([...this.#setup.endpoints, ...(present ? [present] : [])])];
    const finder = this.#newFinder(given ?? known);
    this.#refreshing.add(finder);
    try {
      await this.#reach(finder, options);
      if (this.#isClosed) throw closedError();
    } catch (error) {
      finder.close(closedError());
      throw error;
    } finally {
      this.#refreshing.delete(finder);
    }
    finder.learnFrom(this.#finder);
    this.#previous?.close(closedError());
    this.#previous = this.#finder;
    this.#previous.retire();
    this.#finder = finder;
    if (finder.lastView) this.histories.viewed(finder.lastView);
    this.#spreader?.readers.set(finder.answering);
    if (given) this.#setup = { ...this.#setup, endpoints: given };
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#backups.close(closedError());
    this.#spreader?.readers.close();
    for (const finder of [this.#previous, this.#finder, ...this.#refreshing])
      finder?.close(closedError());
  }

  #newFinder(endpoints = this.#setup.endpoints): NodeFinder {
    if (this.#isClosed) throw closedError();
    const readers = this.#spreader?.readers;
    const finder: NodeFinder = new NodeFinder({
      ...this.#setup,
      endpoints,
      interpret: (error) => this.#interpret(error),
      viewed: (view) => void (finder === this.#finder && this.histories.viewed(view)),
      answeringChanged: readers && (() => finder === this.#finder && readers.set(finder.answering)),
    });
    return finder;
  }

  #refusalOf(request: Request, view: View | undefined): KeelsonError | undefined {
    if (!view) return new KeelsonError('CONNECTION_TIMEOUT', this.#finder.problem);
    // Release 0.1.0 would end the stream at a request that it does not know, and pass over a field.
    const feature = view.historyId === undefined && laterFeatureOf(request);
    return feature ? needsUpgrade(feature) : undefined;
  }

  #reach(finder: NodeFinder, options: WaitOptions): Promise<void> {
    const timedOut = (timeoutMs: number): KeelsonError =>
      new KeelsonError(
        'CONNECTION_TIMEOUT',
        `No node answered within ${timeoutMs} ms. ${finder.problem}`,
      );
    return withDeadline(this.#setup.platform.clock, options, timedOut, async (signal) => {
      for await (const connection of finder.chosen.follow(signal)) if (connection) return;
      throw closedError();
    });
  }

  #interpret(refusal: KeelsonError): KeelsonError {
    const { code, message, leader } = refusal;
    if (NODE_IS_DOWN.has(code)) return new KeelsonError('CLUSTER_UNAVAILABLE', message);
    const canFollow = this.#setup.followLeader && leader?.address !== undefined;
    return canFollow ? new KeelsonError('LEADER_CHANGED', message) : refusal;
  }
}
