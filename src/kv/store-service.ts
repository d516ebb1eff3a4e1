import { KeelsonError, toKeelsonError } from '../base/errors.ts';
import { type Cancel, type Reply, replyWith } from '../base/reply.ts';
import type { Group } from '../node/group.ts';
import type { Node } from '../node/node.ts';
import { checkLimits } from '../protocol/limits.ts';
import { isPasswordToken } from '../protocol/password-token.ts';
import type { RequestId } from '../protocol/request-id.ts';
import { isWrite, type Request, type RequestOf, type Response } from '../protocol/requests.ts';
import type { Certified, Peeked, Service, View } from '../protocol/service.ts';
import type { Status } from '../protocol/store-status.ts';
import type { StoreEvent } from './commands/step.ts';
import { openStore, type StoreGroupSetup } from './open-store.ts';
import { AdminRequests, takeSnapshot } from './serving/admin-requests.ts';
import { AlarmLog } from './serving/alarm-log.ts';
import { serveBackup, serveHash } from './serving/backup-requests.ts';
import { CallCounts } from './serving/call-counts.ts';
import { CompactionWarnings } from './serving/compaction-warnings.ts';
import {
  type Attempt,
  authorize,
  contextOf,
  PlainAttempt,
  type ServingContext,
  thenAnswer,
} from './serving/context.ts';
import { KeyReads } from './serving/key-reads.ts';
import { LeaseClock } from './serving/lease-clock.ts';
import { Logins } from './serving/logins.ts';
import { LongPolls } from './serving/long-polls.ts';
import { MaintenanceLoop } from './serving/maintenance-loop.ts';
import type { Passwords } from './serving/passwords.ts';
import { Reclaiming } from './serving/reclaiming.ts';
import { RevisionWaits } from './serving/revision-waits.ts';
import { offerRootPassword, type RootPassword } from './serving/root-password.ts';
import { StatusRequests } from './serving/status-requests.ts';
import { Watches } from './serving/watches.ts';
import { Writes } from './serving/writes.ts';
import type { State } from './state/state.ts';
import type { Store } from './store.ts';

export interface StoreSetup extends StoreGroupSetup {
  readonly passwords: Passwords;
  /** Gives the password for root, should the store have been founded closed. */
  readonly rootPassword?: RootPassword | undefined;
  /** The part of the status that only the engine knows. */
  networkStatus(): Pick<Status, 'listening' | 'gossip'>;
}

/** Checks each request, and takes it to the part that serves it. */
export class StoreService implements Service {
  readonly group: Group<Response | undefined>;
  readonly store: Store;
  readonly calls: CallCounts;
  readonly context: ServingContext;
  readonly logins: Logins;
  readonly #node: Node;
  readonly #networkStatus: StoreSetup['networkStatus'];
  readonly #startedAtMs: number;
  readonly #writes: Writes;
  readonly #reads: KeyReads;
  readonly #revisionWaits: RevisionWaits;
  readonly #watches: Watches;
  readonly #polls: LongPolls;
  readonly #leases: LeaseClock;
  readonly #statuses: StatusRequests;
  readonly #admin: AdminRequests;
  readonly #maintenance: MaintenanceLoop;
  readonly #reclaiming: Reclaiming;
  readonly #alarms: AlarmLog;
  /** A snapshot replaces it, and tells of no lease or claim that it changes. */
  #state: State;

  static async open(node: Node, setup: StoreSetup): Promise<StoreService> {
    const { group, store } = await openStore(node, setup);
    return new StoreService(node, group, store, setup);
  }

  private constructor(
    node: Node,
    group: Group<Response | undefined>,
    store: Store,
    setup: StoreSetup,
  ) {
    const context = contextOf(node, group, store, setup.storeOptions, setup.shard);
    this.group = group;
    this.store = store;
    const warnings = new CompactionWarnings(context);
    this.calls = new CallCounts(context.clock, (operation) => warnings.refused(operation));
    this.#node = node;
    this.context = context;
    this.#networkStatus = setup.networkStatus;
    this.#startedAtMs = context.clock.monotonicMs();
    this.#state = store.state;
    this.#alarms = new AlarmLog(context);
    this.#writes = new Writes(context, setup.passwords);
    this.logins = new Logins(context, setup.passwords);
    this.#reads = new KeyReads(context);
    this.#revisionWaits = new RevisionWaits(context);
    this.#watches = new Watches(context);
    this.#polls = new LongPolls(group);
    this.#leases = new LeaseClock(context);
    this.#statuses = new StatusRequests(context, this.#leases, this.#polls);
    this.#admin = new AdminRequests(group, this.#polls, (attempt) => authorize(context, attempt));
    this.#maintenance = new MaintenanceLoop(context, this.#leases);
    this.#reclaiming = new Reclaiming(context);
    store.observer = {
      changed: (start, end) => this.#watches.changed(start, end),
      revised: (bytes) => this.#watches.revised(bytes),
      trimmed: (limit) => warnings.trimmed(limit),
      hashDue: (index) => void this.#maintenance.hash(index),
    };
    group.events.subscribe(
      (event) => this.#emitted(event as StoreEvent),
      () => this.#leaderChanged(),
    );
    group.applied.subscribe(() => this.#applied());
    group.leader.onChange(() => this.#leaderChanged());
    this.#maintenance.leaderChanged();
    if (setup.rootPassword) offerRootPassword(context, setup.passwords, setup.rootPassword);
  }

  get appliedIndex(): number {
    return this.group.appliedIndex;
  }

  view(): View {
    const { id, clusterId, leaderId, members, limits, appliedIndex } = this.status();
    return {
      id,
      clusterId,
      leaderId,
      members,
      limits,
      appliedIndex,
      shards: 0,
      historyId: this.group.historyId,
      consistency: this.context.options.consistency,
      membershipIndex: this.group.membershipIndex,
    };
  }

  status(): Status {
    const { settings, alarms, raisedAlarms } = this.store.state;
    const { maxKeyBytes, maxRequestBytes } = this.context.options;
    return {
      ...this.#node.statusOf(this.group),
      ...this.store.totals,
      quotaBytes: settings.quotaBytes,
      watcherCount: this.#watches.count,
      limits: { maxKeyBytes, maxRequestBytes },
      alarms,
      raisedAlarms,
      calls: this.calls.all,
      uptimeMs: Math.floor(this.context.clock.monotonicMs() - this.#startedAtMs),
      ...this.#networkStatus(),
      groups: [],
      replicas: [],
      draining: [],
      isKeyless: false,
    };
  }

  onViewChange(callback: () => void): () => void {
    return this.group.onViewChange(callback);
  }

  handle(
    request: Request,
    id: RequestId | undefined,
    uncounted: Reply<Response>,
    token?: string,
  ): Cancel | undefined {
    const reply = this.calls.count(request.type, uncounted);
    const refusal = checkLimits(request, this.context.options) ?? this.group.stopReason;
    const login = token === undefined ? undefined : this.logins.loginOf(token);
    if (refusal) {
      reply.reject(refusal);
    } else if (token !== undefined && isPasswordToken(token)) {
      this.#serveWithoutQuorum(request, token, reply);
    } else if (request.type === 'drain') {
      reply.reject(new KeelsonError('INVALID_REQUEST', 'Only a sharded store has nodes to drain'));
    } else if (isWrite(request) && request.type !== 'changeMembers') {
      if (id) this.#writes.handle(request, id, login, reply);
      else reply.reject(new KeelsonError('INVALID_REQUEST', 'A write needs a request id'));
    } else {
      return this.#serve(request, login, reply);
    }
    return undefined;
  }

  peek(request: RequestOf<'get'>, token: string | undefined): Peeked {
    if (this.calls.isNextTimed('get') || (token !== undefined && isPasswordToken(token)))
      return 'later';
    const found = this.#reads.peek(
      request,
      token === undefined ? undefined : this.logins.loginOf(token),
    );
    if (found !== 'later') this.calls.countUntimed('get');
    return found;
  }

  holdUntil(_shard: number, revision: number, goOn: () => void): boolean {
    return this.#revisionWaits.hold(revision, goOn);
  }

  tokenFor(call: Certified): string | undefined {
    return this.logins.tokenFor(call);
  }

  /** For the requests that do not become a command in the log. */
  #serve(request: Request, login: string | undefined, reply: Reply<Response>): Cancel | undefined {
    if (this.store.state.restoration?.isPending && tellsRevision(request))
      return void reply.reject(
        new KeelsonError('CLUSTER_UNAVAILABLE', 'The store was restored, and has no leader yet'),
      );
    switch (request.type) {
      case 'get':
      case 'scan':
      case 'txn':
        return void this.#reads.handle(new PlainAttempt(request, login, reply));
      case 'changes':
        return this.#watches.handle({ request, login, reply });
      case 'status':
        return this.#reportStatus({ request, login, reply });
      case 'inspectLease':
      case 'listLeases':
      case 'listLocks':
      case 'describeAccess':
        return this.#statuses.describe({ request, login, reply });
      case 'awaitClaim':
        return this.#statuses.awaitClaim({ request, login, reply });
      case 'membership':
        return this.#admin.awaitMembership({ request, login, reply });
      case 'changeMembers':
        return this.#admin.changeMembers({ request, login, reply });
      case 'backup':
        return serveBackup(this.context, { request, login, reply });
      case 'hash':
        return serveHash(this.context, { request, login, reply });
      case 'takeSnapshot':
        return this.#takeSnapshot({ request, login, reply });
      default:
        return void reply.reject(new KeelsonError('INTERNAL', `Nothing serves ${request.type}`));
    }
  }

  #serveWithoutQuorum(request: Request, token: string, reply: Reply<Response>): void {
    this.logins.userOf(token, request).then(
      (user) =>
        request.type === 'backup'
          ? serveBackup(this.context, { request, login: undefined, user, reply })
          : this.#reportStatus({ request, login: undefined, user, reply }),
      (error) => reply.reject(toKeelsonError(error)),
    );
  }

  #reportStatus(attempt: Attempt): undefined {
    this.#answerAlone(attempt, () => ({ type: 'status', status: this.status() }));
  }

  #takeSnapshot(attempt: Attempt): undefined {
    this.#answerAlone(attempt, () => replyWith(attempt.reply, takeSnapshot(this.#node)));
  }

  /** For a request that needs no quorum. The node catches up only if it does not know the login yet. */
  #answerAlone(attempt: Attempt, compute: () => Response | undefined): void {
    const { login } = attempt;
    const reply = thenAnswer<void>(attempt, () => authorize(this.context, attempt) && compute());
    if (login === undefined || this.store.state.knows(login)) reply.resolve();
    else this.group.catchUp(reply);
  }

  #emitted(event: StoreEvent): void {
    if (event.type === 'lease') this.#leases.review(event.id);
    else this.#polls.wake(event.id);
  }

  #applied(): void {
    const { state } = this.store;
    this.#alarms.applied();
    if (state !== this.#state) {
      this.#state = state;
      this.#leases.reviewAll();
      this.#polls.wakeAll();
    }
    this.#watches.applied();
    this.#maintenance.applied();
    this.#reclaiming.wake();
  }

  #leaderChanged(): void {
    this.#maintenance.leaderChanged();
    if (!this.group.leader.state) {
      this.#watches.releaseAll();
      this.#polls.wakeAll();
    }
    if (this.group.stopReason) for (const part of [this.#reads, this.#watches]) part.stop();
  }
}

/** The first command after a restore raises the revision, and would end a watch from an earlier one. */
function tellsRevision(request: Request): boolean {
  return (
    request.type === 'changes' || ('consistency' in request && request.consistency !== 'eventual')
  );
}
