import { type KeelsonError, toKeelsonError } from '../../base/errors.ts';
import type { Reply } from '../../base/reply.ts';
import type { Group } from '../../node/group.ts';
import type { ClusterVersion } from '../../node/membership/cluster-version.ts';
import type { Node } from '../../node/node.ts';
import type { Platform } from '../../platform/platform.ts';
import type { InternalCommand } from '../../protocol/generated/store.ts';
import { Command } from '../../protocol/generated/store.ts';
import type { NodeId } from '../../protocol/ids.ts';
import { encode } from '../../protocol/protobuf/protobuf.ts';
import { RequestIds } from '../../protocol/request-ids.ts';
import type { Request, Response } from '../../protocol/requests.ts';
import { userNamed, wrongPassword } from '../commands/access.ts';
import type { StoreOptions } from '../options.ts';
import type { Caller } from '../state/access.ts';
import { PUBLIC_SPACE } from '../state/spaces.ts';
import type { ShardPlace } from '../state/subscriptions.ts';
import type { Store } from '../store.ts';

/** A lock whose holder is gone must be freed under any load. */
const INTERNAL_WRITE = { forwards: true, priority: 'first' } as const;

/** What the parts that serve one copy of the store share. */
export interface ServingContext extends Platform {
  readonly nodeId: NodeId;
  readonly group: Group<Response | undefined>;
  readonly store: Store;
  readonly options: StoreOptions;
  /** Set if the store is one shard of several. */
  readonly shard: ShardPlace | undefined;
  readonly version: ClusterVersion;
  readonly electionTimeoutMs: number;
  /** Stops the node, and tells its host why. */
  fail(error: unknown): void;
  /** Makes one attempt. It resolves once the internal command is applied here. */
  propose(internal: InternalCommand, reply: Reply<unknown>): void;
}

export interface VerifiedUser {
  readonly name: string;
  /** The stored hash that the password matched. */
  readonly passwordHash: string | undefined;
}

/** One attempt at a request. */
export interface Attempt<R extends Request = Request> {
  readonly request: R;
  /** The hash of the caller's token. */
  readonly login: string | undefined;
  /** In place of a login: the user whose password this node has checked by itself. */
  readonly user?: VerifiedUser | undefined;
  readonly reply: Reply<Response>;
}

/** For the busiest calls. docs/architecture.md says why it is a class. */
export class PlainAttempt<R extends Request> implements Attempt<R> {
  readonly request: R;
  readonly login: string | undefined;
  readonly reply: Reply<Response>;

  constructor(request: R, login: string | undefined, reply: Reply<Response>) {
    this.request = request;
    this.login = login;
    this.reply = reply;
  }
}

/** Throws unless the caller may make the request, as this node's state stands now. */
export function authorize(
  { store: { state } }: ServingContext,
  { request, login, user }: Omit<Attempt, 'reply'>,
): Caller {
  // The node may have caught up with a change of password since it checked.
  if (user && userNamed(state.access, user.name).passwordHash !== user.passwordHash)
    throw wrongPassword(user.name);
  const caller = user ? { space: PUBLIC_SPACE, user: user.name } : state.callerOf(login);
  state.access.authorize(caller, request);
  return caller;
}

/** With `undefined`, it has arranged for an answer. */
type Compute<Value> = (value: Value) => Response | undefined;

/** Answers with what `compute` gives or throws. */
export function answer(attempt: Attempt, compute: Compute<void>): void {
  thenAnswer(attempt, compute).resolve();
}

/** A reply that goes on with `compute`, and passes a failure to the caller. */
export function thenAnswer<Value>({ reply }: Attempt, compute: Compute<Value>): Reply<Value> {
  return new ComputedReply(reply, compute);
}

class ComputedReply<Value> implements Reply<Value> {
  readonly #reply: Reply<Response>;
  readonly #compute: Compute<Value>;

  constructor(reply: Reply<Response>, compute: Compute<Value>) {
    this.#reply = reply;
    this.#compute = compute;
  }

  resolve(value: Value): void {
    let response: Response | undefined;
    try {
      response = this.#compute(value);
    } catch (error) {
      this.reject(toKeelsonError(error));
    }
    if (response) this.#reply.resolve(response);
  }

  reject(error: KeelsonError): void {
    this.#reply.reject(error);
  }
}

export function contextOf(
  node: Node,
  group: Group<Response | undefined>,
  store: Store,
  options: StoreOptions,
  shard: ShardPlace | undefined,
): ServingContext {
  const { id: nodeId, platform, version } = node.host;
  const ids = new RequestIds(platform.random);
  return {
    ...platform,
    nodeId,
    group,
    store,
    options,
    shard,
    version,
    electionTimeoutMs: node.host.options.electionTimeoutMs,
    fail: node.host.failed,
    propose(internal, reply): void {
      const id = ids.take(group.sinceIndex);
      const after =
        <Value>(then: (value: Value) => void) =>
        (value: Value): void => {
          ids.release(id);
          then(value);
        };
      const releasing = {
        resolve: after(() => reply.resolve(undefined)),
        reject: after((error: KeelsonError) => reply.reject(error)),
      };
      group.write(id, encode(Command, { internal }), releasing, INTERNAL_WRITE);
    },
  };
}
