import { KeelsonError, toKeelsonError } from '../../base/errors.ts';
import { type Cancel, promised, type Reply, replyWith, startAfter } from '../../base/reply.ts';
import { authorize } from '../../kv/serving/context.ts';
import { ROOT } from '../../kv/state/access.ts';
import { isVisible } from '../../kv/state/leases.ts';
import { PUBLIC_SPACE } from '../../kv/state/spaces.ts';
import type { State } from '../../kv/state/state.ts';
import type { StoreService } from '../../kv/store-service.ts';
import type { AnyGroup } from '../../node/group.ts';
import type { CheckLease, ShardCall, Signed } from '../../protocol/generated/shards.ts';
import type { InternalCommand } from '../../protocol/generated/store.ts';
import { isPasswordToken } from '../../protocol/password-token.ts';
import type { RequestId } from '../../protocol/request-id.ts';
import type { Request } from '../../protocol/requests.ts';
import type { Registry } from '../directory/registry.ts';
import { needsNoQuorum } from './permissions.ts';
import {
  type Answer,
  type Call,
  DONE,
  isFromHome,
  isShardCall,
  type SendToShard,
  type Shard,
} from './shard-calls.ts';
import { laterShardedFeatureOf } from './upgrade.ts';

export interface ShardSetup {
  readonly service: StoreService;
  readonly registry: Registry;
  readonly send: SendToShard;
}

/** What the home shard and the others have in common: each is a store, which other shards call too. */
export abstract class ShardReplica implements Shard {
  readonly service: StoreService;
  readonly group: AnyGroup;
  protected readonly registry: Registry;
  readonly #send: SendToShard;

  constructor({ service, registry, send }: ShardSetup) {
    this.service = service;
    this.group = service.group;
    this.registry = registry;
    this.#send = send;
  }

  handle(call: Call, id: RequestId | undefined, reply: Reply<Answer>): Cancel | undefined {
    if (this.registry.directory.isFoundedClosed && !this.hasLearntOfAccess && !isFromHome(call))
      return void reply.reject(notClosedYet());
    if (!isShardCall(call)) return this.#serve(call, id, reply, undefined);
    if (call.type === 'signed') return this.#serve(call.request, id, reply, call.token);
    return replyWith(reply, call.type === 'authorize' ? this.#authorize(call) : this.answer(call));
  }

  /** Makes one attempt at a client's request. */
  protected abstract serve(
    request: Request,
    id: RequestId | undefined,
    reply: Reply<Answer>,
    token: string | undefined,
  ): Cancel | undefined;

  /** Serves another shard. */
  protected abstract answer(call: ShardCall): Promise<Answer>;

  /** After a restore, resolves once this shard has the rules of access that the home shard has. */
  protected abstract learnRules(): Promise<void>;

  /** In a cluster that was founded closed, a shard serves nobody until it is. */
  protected abstract get hasLearntOfAccess(): boolean;

  protected get state(): State {
    return this.service.store.state;
  }

  /**
   * False if the caller has the right to all that is on the lease, in whichever shard. See
   * `State.leaseFor`, which sees the keys of only one. This replica may be behind, so it goes only by
   * what never changes for a login.
   */
  protected mayLackRights(token: string | undefined, lease: string): token is string {
    // With no login, a caller has all rights or none.
    if (token === undefined) return false;
    const login = this.state.leases.ofLogin(this.service.logins.loginOf(token));
    return !login || (login.id !== lease && login.space === PUBLIC_SPACE && login.user !== ROOT);
  }

  /**
   * Rejects unless the caller has the right to all that is on the lease in this shard. Gives whether
   * the other shards must be asked too.
   */
  protected checkOwnKeys({ lease, token }: CheckLease): Promise<boolean> {
    return this.read(() => {
      const { state } = this;
      const login = state.leases.ofLogin(this.service.logins.loginOf(token));
      const found = state.leases.byId.get(lease);
      // The store itself refuses a login or a lease that it does not have.
      if (!login || !found || !isVisible(found, login)) return false;
      state.leaseFor(login, 'write', lease);
      return found.user === undefined && !state.access.allowsAll(login);
    });
  }

  protected ask(shard: number, call: Call): Promise<Answer> {
    return promised((reply) => this.#send(shard, call, undefined, reply));
  }

  /** Gives what `look` finds once this replica is up to date, and between two commands. */
  protected read<Value>(look: () => Value): Promise<Value> {
    return promised(({ resolve, reject }) =>
      this.group.catchUp({
        resolve() {
          try {
            resolve(look());
          } catch (error) {
            reject(toKeelsonError(error));
          }
        },
        reject,
      }),
    );
  }

  /** Every such command may be applied twice, so one whose outcome is unknown is simply sent again. */
  protected async propose(command: InternalCommand): Promise<void> {
    if (this.group.appliedVersion < 2) throw versionIsRising();
    await promised((reply) => this.service.context.propose(command, reply)).catch(({ message }) => {
      throw new KeelsonError('CLUSTER_UNAVAILABLE', message);
    });
  }

  #serve(
    request: Request,
    id: RequestId | undefined,
    reply: Reply<Answer>,
    token: string | undefined,
  ): Cancel | undefined {
    if (this.group.appliedVersion >= 2 || (token === undefined && !laterShardedFeatureOf(request)))
      return this.serve(request, id, reply, token);
    const { registry } = this;
    if (registry.isAtSecondVersion) return void reply.reject(versionIsRising());
    // This node may only be behind.
    return startAfter(
      promised((caughtUp) => registry.group.catchUp(caughtUp)),
      reply,
      () => {
        if (registry.isAtSecondVersion) throw versionIsRising();
        // From a node of release 0.1.0, which passes on a put with a lease. The store refuses it.
        return this.service.handle(request, id, reply, token);
      },
    );
  }

  async #authorize({ request, token }: Signed): Promise<Answer> {
    const { service } = this;
    const hasPassword = token !== undefined && isPasswordToken(token);
    const user = hasPassword ? await service.logins.userOf(token, request) : undefined;
    const login = token === undefined || user ? undefined : service.logins.loginOf(token);
    const check = (): unknown => authorize(service.context, { request, login, user });
    // As in a plain store, these must work with no leader.
    const isLocal =
      needsNoQuorum(request) ||
      (request.type === 'backup' && (request.allowsStale || request.fingerprint !== 0));
    if (isLocal && (login === undefined || this.state.knows(login))) check();
    else await this.learnRules().then(() => this.read(check));
    return DONE;
  }
}

function notClosedYet(): KeelsonError {
  return new KeelsonError(
    'CLUSTER_UNAVAILABLE',
    'The new cluster has not turned access control on yet; try again shortly',
  );
}

function versionIsRising(): KeelsonError {
  return new KeelsonError(
    'CLUSTER_UNAVAILABLE',
    'The shard is being upgraded to version 2 of the cluster; try again shortly',
  );
}
