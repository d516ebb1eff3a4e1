import { toKeelsonError } from '../../base/errors.ts';
import type { Reply } from '../../base/reply.ts';
import { Command } from '../../protocol/generated/store.ts';
import { encode } from '../../protocol/protobuf/protobuf.ts';
import type { RequestId } from '../../protocol/request-id.ts';
import type { Request, RequestOf, Response } from '../../protocol/requests.ts';
import { isAllowed, userNamed } from '../commands/access.ts';
import { onlyRoot } from '../state/access.ts';
import { type Attempt, type ServingContext, thenAnswer } from './context.ts';
import { loginOf, type Passwords } from './passwords.ts';

const LOGIN_CHARACTERS = 16;

/** A repeated id gets the first result, so without this one user could be given another's. */
function withinLogin(id: RequestId, login: string): RequestId {
  return { ...id, client: `${id.client}.${login.slice(0, LOGIN_CHARACTERS)}` };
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
    const { group } = this.#context;
    if (request.type === 'login') {
      const attempt = { request, login, reply };
      group.catchUp(thenAnswer(attempt, () => this.#login(attempt, id)));
    } else if (request.type === 'changeAccess' && request.password !== undefined) {
      const attempt = { request, login, reply };
      group.catchUp(thenAnswer(attempt, () => this.#setPassword(attempt, id)));
    } else {
      this.#propose(request, id, login, reply);
    }
  }

  #login({ request, reply }: Attempt<RequestOf<'login'>>, id: RequestId): undefined {
    const { user, password, token } = request;
    const { passwordHash } = userNamed(this.#context.store.state.access, user);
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

  #setPassword(
    { request, login, reply }: Attempt<RequestOf<'changeAccess'>>,
    id: RequestId,
  ): undefined {
    const { state } = this.#context.store;
    // The log decides. This only spares the hashing.
    if (!isAllowed(state.access, state.callerOf(login), request))
      throw onlyRoot('manage users and roles');
    this.#passwords.hash(request.password ?? '').then(
      (password) => this.#propose({ ...request, password }, id, login, reply),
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
      login === undefined ? id : withinLogin(id, login),
      encode(Command, { request, login }),
      reply as Reply<Response | undefined>,
    );
  }
}
