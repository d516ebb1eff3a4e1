import { KeelsonError, toKeelsonError } from '../../base/errors.ts';
import type { Reply } from '../../base/reply.ts';
import { HEAP_BYTES } from '../../platform/memory.ts';
import { Command } from '../../protocol/generated/store.ts';
import { priorityOf, writesKeys } from '../../protocol/overload.ts';
import { encode } from '../../protocol/protobuf/protobuf.ts';
import type { RequestId } from '../../protocol/request-id.ts';
import type { Request, RequestOf, Response } from '../../protocol/requests.ts';
import { laterFeatureOf } from '../../protocol/versions.ts';
import { isAllowed } from '../commands/access.ts';
import { onlyRoot } from '../state/access.ts';
import { type Attempt, type ServingContext, thenAnswer } from './context.ts';
import { loginOf, type Passwords, passwordHashOf } from './passwords.ts';

const LOGIN_CHARACTERS = 16;
/** Leases and locks are on the heap, whose limit the quota does not follow. */
const MAX_LEASE_BYTES = Math.floor(HEAP_BYTES / 4);

/** A repeated id gets the first result, so without this one user could be given another's. */
function withinLogin(id: RequestId, login: string | undefined): RequestId {
  if (login === undefined) return id;
  return { ...id, client: `${id.client}.${login.slice(0, LOGIN_CHARACTERS)}` };
}

function fromLostTime(): KeelsonError {
  return new KeelsonError(
    'STALE_OPERATION',
    'The write was first sent before the store was restored, so it is not applied now',
  );
}

/** Throws if this node's heap has no room for another lease or claim. */
export function checkRoomForLeases({ options, store }: ServingContext): void {
  const { leases, locks } = store.state;
  const bytes = leases.bytes + locks.bytes + locks.nameBytes;
  if (bytes * (options.shares?.() ?? 1) < MAX_LEASE_BYTES) return;
  const problem = `Leases and locks take ${MAX_LEASE_BYTES} bytes, a quarter of this node's JavaScript heap`;
  throw new KeelsonError(
    'QUOTA_EXCEEDED',
    `${problem}; revoke or release some, or raise --max-old-space-size`,
  );
}

/** Takes a client's writes to the log. No password or token goes there as it came. */
export class Writes {
  readonly #context: ServingContext;
  readonly #passwords: Passwords;

  constructor(context: ServingContext, passwords: Passwords) {
    this.#context = context;
    this.#passwords = passwords;
  }

  handle(request: Request, id: RequestId, login: string | undefined, reply: Reply<Response>): void {
    const needsHash =
      request.type === 'login' ||
      (request.type === 'changeAccess' && (request.password ?? request.passwordHash) !== undefined);
    if (needsHash || this.#refusalOf(request, id, login)) {
      // What this node has applied may be out of date, so it catches up before it refuses.
      const attempt = { request, login, reply };
      this.#context.group.read(
        'linearizable',
        thenAnswer(attempt, () => this.#checkAndPropose(attempt, id)),
        true,
      );
    } else {
      this.#propose(request, id, login, reply);
    }
  }

  /** The log has the last word. This keeps out of it what is sure to be refused there. */
  #refusalOf(request: Request, id: RequestId, login: string | undefined): KeelsonError | undefined {
    const { group, shard, store, version } = this.#context;
    const { access, restoration } = store.state;
    // In a shard an id carries a time, which says nothing of the log that it was meant for.
    if (restoration && !shard && id.sinceIndex > group.appliedIndex) return fromLostTime();
    const laterFeature = group.appliedVersion < 2 && laterFeatureOf(request);
    if (laterFeature) return version.tooEarlyFor(laterFeature);
    try {
      if (request.type === 'grantLease' || request.type === 'lock')
        checkRoomForLeases(this.#context);
      if (login === undefined && !access.isEnabled && request.type !== 'changeAccess')
        return undefined;
      const caller = store.state.callerOf(login);
      access.authorize(caller, request);
      const isBarred = request.type === 'changeAccess' && !isAllowed(access, caller, request);
      return isBarred ? onlyRoot('manage users and roles') : undefined;
    } catch (error) {
      return toKeelsonError(error);
    }
  }

  #checkAndPropose({ request, login, reply }: Attempt, id: RequestId): Response | undefined {
    if (request.type === 'login') return this.#login({ request, login, reply }, id);
    const refusal = this.#refusalOf(request, id, login);
    if (refusal) {
      // An earlier attempt may be the very write that ended the login, or closed the store.
      const earlier = this.#context.group.resultOf(withinLogin(id, login));
      if (earlier) return earlier;
      throw refusal;
    }
    if (request.type === 'changeAccess' && request.password !== undefined) {
      this.#passwords.hash(request.password).then(
        (password) => this.#propose({ ...request, password }, id, login, reply),
        (error) => reply.reject(toKeelsonError(error)),
      );
    } else if (request.type === 'changeAccess' && request.passwordHash !== undefined) {
      const hashed = { ...request, password: request.passwordHash, passwordHash: undefined };
      this.#propose(hashed, id, login, reply);
    } else {
      this.#propose(request, id, login, reply);
    }
    return undefined;
  }

  #login({ request, reply }: Attempt<RequestOf<'login'>>, id: RequestId): undefined {
    const { user, password, token } = request;
    const passwordHash = passwordHashOf(this.#context.store.state.access, user);
    const hashed = { ...request, password: passwordHash ?? '', token: loginOf(token) };
    const withToken: Reply<Response> = {
      resolve: (response) =>
        reply.resolve(response.type === 'login' ? { ...response, token } : response),
      reject: (error) => reply.reject(error),
    };
    this.#passwords.verify(user, password, passwordHash).then(
      () => this.#propose(hashed, id, undefined, withToken),
      (error) => reply.reject(toKeelsonError(error)),
    );
    return undefined;
  }

  #propose(
    request: Request,
    id: RequestId,
    login: string | undefined,
    reply: Reply<Response>,
  ): void {
    // Only an internal command has no result.
    this.#context.group.write(
      withinLogin(id, login),
      encode(Command, { request, login }),
      reply as Reply<Response | undefined>,
      // A lease needs an entry of its own, since its id and its renewals go by the index.
      { priority: priorityOf(request, id), sharesEntry: writesKeys(request) },
    );
  }
}
