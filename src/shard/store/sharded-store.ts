import { KeelsonError, toKeelsonError } from '../../base/errors.ts';
import { type Cancel, promised, type Reply, replyWith, startAfter } from '../../base/reply.ts';
import { CallCounts } from '../../kv/serving/call-counts.ts';
import { loginEnded } from '../../kv/state/access.ts';
import { HOME_SHARD } from '../../kv/state/subscriptions.ts';
import { StoreService, type StoreSetup } from '../../kv/store-service.ts';
import type { Node } from '../../node/node.ts';
import { checkLimits } from '../../protocol/limits.ts';
import type { RequestId } from '../../protocol/request-id.ts';
import { isWrite, type Request, type Response } from '../../protocol/requests.ts';
import type { Service, View } from '../../protocol/service.ts';
import type { Status } from '../../protocol/store-status.ts';
import { Groups, type GroupsSetup } from '../groups.ts';
import { serveBackup } from './backup-requests.ts';
import { serveCluster } from './cluster-requests.ts';
import { figuresOf } from './figures.ts';
import { HomeShard } from './home-shard.ts';
import { Permissions } from './permissions.ts';
import { routeOf } from './routing.ts';
import {
  type Answer,
  type Call,
  type SendToShard,
  SHARD_PROTOCOL,
  type Shard,
  signed,
} from './shard-calls.ts';
import { SubscriberShard } from './subscriber-shard.ts';
import { laterShardedFeatureOf } from './upgrade.ts';

/** No node gave a stamp from further ahead. Once forgotten, it would move the time of them all. */
const MAX_CLOCK_LEAD_MS = 24 * 3_600_000;

export interface ShardedSetup
  extends Pick<
      GroupsSetup<never, never, never>,
      'main' | 'options' | 'shards' | 'replicationFactor'
    >,
    Pick<StoreSetup, 'storeOptions' | 'passwords' | 'networkStatus' | 'rootPassword'> {}

/** The store, spread over many groups. Each shard is a whole store, of the keys that hash to it. */
export class ShardedStore implements Service {
  readonly groups: Groups<Call, Answer, Shard>;
  readonly calls: CallCounts;
  readonly #node: Node;
  readonly #permissions: Permissions;
  readonly #setup: ShardedSetup;
  readonly #startedAtMs: number;

  static async open(node: Node, setup: ShardedSetup): Promise<ShardedStore> {
    const groups: ShardedStore['groups'] = await Groups.open(node, {
      ...setup,
      protocol: SHARD_PROTOCOL,
      figuresOf: ({ service }) => figuresOf(service),
      open: async (group, { size }) => {
        const { registry } = groups;
        const nodes = (): number => registry.group.membership.members.length;
        const perNode = (): number => Math.ceil(setup.shards * Math.min(1, size / nodes()));
        const storeOptions = { ...setup.storeOptions, shares: perNode };
        const isHome = group.id === HOME_SHARD;
        const closesFirst = (): boolean => registry.directory.isFoundedClosed;
        const service = await StoreService.open(node, {
          ...setup,
          ...group,
          storeOptions,
          shard: { id: group.id, count: setup.shards },
          rootPassword: isHome
            ? setup.rootPassword && { ...setup.rootPassword, closesFirst }
            : undefined,
        });
        const send: SendToShard = (...call) => groups.send(...call);
        return new (isHome ? HomeShard : SubscriberShard)({ service, registry, send });
      },
    });
    return new ShardedStore(node, groups, setup);
  }

  private constructor(node: Node, groups: ShardedStore['groups'], setup: ShardedSetup) {
    const { clock } = node.host.platform;
    this.groups = groups;
    this.calls = new CallCounts(clock);
    this.#node = node;
    this.#permissions = new Permissions(groups);
    this.#setup = setup;
    this.#startedAtMs = clock.monotonicMs();
  }

  get appliedIndex(): number {
    return this.#node.host.time.nowMs();
  }

  view(): View {
    const { group } = this.groups.registry;
    const { id, clusterId, leaderId, members } = this.#node.statusOf(group);
    const { shards, storeOptions } = this.#setup;
    const { maxKeyBytes, maxRequestBytes } = storeOptions;
    const limits = { maxKeyBytes, maxRequestBytes };
    return {
      id,
      clusterId,
      leaderId,
      members,
      limits,
      appliedIndex: this.appliedIndex,
      shards,
      historyId: group.historyId,
      consistency: storeOptions.consistency,
      membershipIndex: group.membershipIndex,
    };
  }

  /** The figures of the store are those of the shards on this node, added up. */
  status(): Status {
    const { registry, replicas } = this.groups;
    const held = [...replicas.held.values()].map(({ service }) => service.status());
    const sum = (field: 'keyCount' | 'dataBytes' | 'quotaBytes' | 'watcherCount'): number =>
      held.reduce((total, status) => total + status[field], 0);
    return {
      ...this.#node.statusOf(registry.group),
      ...this.#setup.networkStatus(),
      revision: 0,
      compactRevision: 0,
      keyCount: sum('keyCount'),
      dataBytes: sum('dataBytes'),
      quotaBytes: sum('quotaBytes'),
      leaseCount: replicas.held.get(HOME_SHARD)?.service.store.totals.leaseCount ?? 0,
      watcherCount: sum('watcherCount'),
      limits: this.view().limits,
      alarms: held.flatMap(({ alarms }) => alarms),
      raisedAlarms: [],
      calls: this.calls.all,
      uptimeMs: Math.floor(this.#node.host.platform.clock.monotonicMs() - this.#startedAtMs),
      ...this.groups.status(),
      isKeyless: false,
    };
  }

  /** Only etcd's API takes a certificate as a login. */
  tokenFor(): undefined {
    return undefined;
  }

  holdUntil(shard: number, revision: number, goOn: () => void): boolean {
    return this.groups.replicas.serving(shard)?.service.holdUntil(shard, revision, goOn) ?? false;
  }

  onViewChange(callback: () => void): () => void {
    return this.groups.registry.group.onViewChange(callback);
  }

  handle(
    request: Request,
    id: RequestId | undefined,
    uncounted: Reply<Response>,
    token?: string,
  ): Cancel | undefined {
    const reply = this.calls.count(request.type, uncounted);
    try {
      this.#check(request, id);
      const { group, node } = this.groups.registry;
      const { version } = node.host;
      const feature = version.current < 2 && laterShardedFeatureOf(request);
      if (version.current >= 2 || (!feature && token === undefined))
        return this.#route(request, id, reply, token);
      // This node may only be behind.
      return startAfter(
        promised((caughtUp) => group.catchUp(caughtUp)),
        reply,
        () => {
          if (version.current >= 2) return this.#route(request, id, reply, token);
          throw feature && token === undefined ? version.tooEarlyFor(feature) : loginEnded();
        },
      );
    } catch (error) {
      return void reply.reject(toKeelsonError(error));
    }
  }

  #route(
    request: Request,
    id: RequestId | undefined,
    reply: Reply<Response>,
    token: string | undefined,
  ): Cancel | undefined {
    const { groups } = this;
    if (request.type === 'backup')
      return replyWith(reply, serveBackup(this.#node.backups, this.#permissions, request, token));
    const route = routeOf(request, groups.registry.directory.table, this.#setup.shards);
    if (route === 'cluster')
      return startAfter(this.#permissions.check(request, token), reply, () =>
        serveCluster(groups.registry, () => this.status(), request, reply),
      );
    const writeId = isWrite(request) ? id : undefined;
    // The answer to a client's request is a response.
    if (typeof route === 'number')
      return groups.send(route, signed(request, token), writeId, reply as Reply<Answer>);
    const parts = route.parts.map(([shard, part]) =>
      promised<Answer>((each) => groups.send(shard, signed(part, token), writeId, each)),
    );
    return replyWith(reply, Promise.all(parts as Promise<Response>[]).then(route.merge));
  }

  #check(request: Request, id: RequestId | undefined): void {
    const refusal =
      checkLimits(request, this.#setup.storeOptions) ?? this.groups.registry.group.stopReason;
    if (refusal) throw refusal;
    if (isWrite(request) && !id && request.type !== 'changeMembers' && request.type !== 'drain') {
      throw new KeelsonError('INVALID_REQUEST', 'A write needs a request id');
    }
    if (id && id.sinceIndex > this.appliedIndex + MAX_CLOCK_LEAD_MS) {
      const problem =
        "The request id is more than a day ahead of the clock of this node; check the client's clock";
      // Every node may have forgotten that time in a restart, and then only a new id can help.
      throw new KeelsonError('STALE_OPERATION', problem);
    }
  }
}
