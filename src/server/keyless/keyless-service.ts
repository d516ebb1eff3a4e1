import { KeelsonError, toKeelsonError } from '../../base/errors.ts';
import { type Cancel, type Reply, replyWith } from '../../base/reply.ts';
import type { Settings } from '../../config/schema.ts';
import { AdminRequests, takeSnapshot } from '../../kv/serving/admin-requests.ts';
import { CallCounts } from '../../kv/serving/call-counts.ts';
import { LongPolls } from '../../kv/serving/long-polls.ts';
import { Passwords } from '../../kv/serving/passwords.ts';
import type { AnyGroup } from '../../node/group.ts';
import { systemScrypt } from '../../platform/scrypt.ts';
import { checkLimits, DEFAULT_LIMITS } from '../../protocol/limits.ts';
import type { RequestId } from '../../protocol/request-id.ts';
import type { Request, RequestOf, Response } from '../../protocol/requests.ts';
import type { Service, View } from '../../protocol/service.ts';
import type { Status } from '../../protocol/store-status.ts';
import { orderDrain } from '../../shard/placement/draining.ts';
import { type NodeBase, networkStatusOf, type RunningApplication } from '../application.ts';
import { readRootPassword } from '../root-password.ts';
import type { Runtime } from '../runtime.ts';
import { RootLogin } from './root-login.ts';

const OPERATIONS = [
  'status',
  'membership',
  'changeMembers',
  'drain',
  'takeSnapshot',
  'backup',
] as const;

type Operation = RequestOf<(typeof OPERATIONS)[number]>;

const NO_STORE = {
  revision: 0,
  compactRevision: 0,
  keyCount: 0,
  dataBytes: 0,
  quotaBytes: 0,
  leaseCount: 0,
  watcherCount: 0,
  limits: DEFAULT_LIMITS,
  alarms: [],
  raisedAlarms: [],
  isKeyless: true,
} as const;

export interface KeylessPorts {
  /** The application adds its own calls to these, for the console and `keelson stats`. */
  readonly calls: CallCounts;
  serve(base: NodeBase, application: RunningApplication): Service;
}

/** What the ports of a node with a user's state machine serve: all that is not about keys. */
export class KeylessService implements Service {
  readonly #base: NodeBase;
  readonly #group: AnyGroup;
  readonly #groups: RunningApplication['groups'];
  readonly #root: RootLogin;
  readonly #admin: AdminRequests;
  readonly #calls: CallCounts;
  readonly #startedAtMs: number;

  /** Reads the password, so that a bad file stops the start before anything is made or joined. */
  static async prepare(
    { rootPasswordFile }: Settings,
    { platform, deriveKey = systemScrypt }: Runtime,
  ): Promise<KeylessPorts> {
    const password = rootPasswordFile && (await readRootPassword(rootPasswordFile));
    const root = await RootLogin.open(new Passwords(platform, deriveKey), password);
    const calls = new CallCounts(platform.clock);
    return {
      calls,
      serve: (base, application) => new KeylessService(base, application, root, calls),
    };
  }

  private constructor(
    base: NodeBase,
    { group, groups }: RunningApplication,
    root: RootLogin,
    calls: CallCounts,
  ) {
    const { clock } = base.node.host.platform;
    const polls = new LongPolls(group);
    this.#base = base;
    this.#group = group;
    this.#groups = groups;
    this.#root = root;
    // A password does not change while the node runs, so one check before each request is enough.
    this.#admin = new AdminRequests(group, polls, () => {});
    this.#calls = calls;
    this.#startedAtMs = clock.monotonicMs();
    group.leader.onChange((leader) => leader ?? polls.wakeAll());
  }

  get appliedIndex(): number {
    return this.#group.appliedIndex;
  }

  view(): View {
    const { id, clusterId, leaderId, members } = this.#base.node.statusOf(this.#group);
    const { appliedIndex, historyId, membershipIndex } = this.#group;
    return {
      id,
      clusterId,
      leaderId,
      members,
      limits: DEFAULT_LIMITS,
      appliedIndex,
      shards: 0,
      historyId,
      membershipIndex,
    };
  }

  status(): Status {
    const [{ node }, groups] = [this.#base, this.#groups];
    return {
      ...node.statusOf(this.#group),
      ...NO_STORE,
      ...networkStatusOf(this.#base),
      calls: this.#calls.all,
      uptimeMs: Math.floor(node.host.platform.clock.monotonicMs() - this.#startedAtMs),
      ...(groups?.status() ?? { groups: [], replicas: [], draining: [] }),
    };
  }

  onViewChange(callback: () => void): () => void {
    return this.#group.onViewChange(callback);
  }

  /** A certificate opens the port, and names no user. */
  tokenFor(): undefined {
    return undefined;
  }

  handle(
    request: Request,
    _id: RequestId | undefined,
    uncounted: Reply<Response>,
    token?: string,
  ): Cancel | undefined {
    const reply = this.#calls.count(request.type, uncounted);
    const isOfLogin = request.type === 'login' || request.type === 'describeAccess';
    if (!isOfLogin && !isOperation(request)) return void reply.reject(hasNoStore(request));
    const refusal = checkLimits(request, DEFAULT_LIMITS) ?? this.#group.stopReason;
    if (refusal) return void reply.reject(refusal);
    if (request.type === 'login') return replyWith(reply, this.#root.logIn(request));
    if (!isOperation(request)) return replyWith(reply, this.#root.describe(token));

    let cancel: Cancel | undefined;
    let isCancelled = false;
    this.#root
      .authorize(token)
      .then(() => {
        if (!isCancelled) cancel = this.#operate(request, reply);
      })
      .catch((error) => reply.reject(toKeelsonError(error)));
    return () => {
      isCancelled = true;
      cancel?.();
    };
  }

  #operate(request: Operation, reply: Reply<Response>): Cancel | undefined {
    switch (request.type) {
      case 'status':
        return void reply.resolve({ type: 'status', status: this.status() });
      case 'membership':
        return this.#admin.awaitMembership({ request, login: undefined, reply });
      case 'changeMembers':
        return this.#admin.changeMembers({ request, login: undefined, reply });
      case 'takeSnapshot':
        return replyWith(reply, takeSnapshot(this.#base.node));
      case 'backup':
        return this.#base.node.backups.handle(request, reply);
      case 'drain':
        return replyWith(reply, this.#drain(request));
    }
  }

  async #drain({ type, id, undoes }: RequestOf<'drain'>): Promise<Response> {
    if (!this.#groups)
      throw new KeelsonError('INVALID_REQUEST', 'Only a cluster of many groups has nodes to drain');
    await orderDrain(this.#groups.registry, id, !undoes);
    return { type, revision: 0 };
  }
}

function isOperation(request: Request): request is Operation {
  return OPERATIONS.some((type) => type === request.type);
}

function hasNoStore({ type }: Request): KeelsonError {
  const problem = "This node runs an application's own state machine, and has no store of keys";
  return new KeelsonError('INVALID_REQUEST', `${problem}, so it does not serve ${type}`);
}
