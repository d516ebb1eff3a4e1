import { type BackoffRange, backoffMs } from '../../base/backoff.ts';
import { type ErrorCode, KeelsonError } from '../../base/errors.ts';
import type { Reply } from '../../base/reply.ts';
import {
  checkWaitOptions,
  countingDown,
  FOREVER,
  onAbort,
  type WaitOptions,
} from '../../base/wait.ts';
import { withDeadline } from '../../platform/deadline.ts';
import { requestBytes } from '../../protocol/limits.ts';
import type { Request, RequestOf, Response, ResponseTo } from '../../protocol/requests.ts';
import type { Peeked } from '../../protocol/service.ts';
import type { Session } from '../coordination/session.ts';
import { pause } from '../recipes/persist.ts';
import { clientIsFull, MAX_WAITING_BYTES, MAX_WAITING_CALLS } from './calls.ts';
import { leaseOfOtherHistory, namesGrant } from './histories.ts';
import { type Account, logIn } from './login.ts';
import { type Login, Scope, type Started } from './scope.ts';

const RETRY_BACKOFF: BackoffRange = { firstMs: 200, maxMs: 10_000 };
/** `UNKNOWN_LEASE` is for a login that ended before it could be used. */
const PASSING: readonly ErrorCode[] = ['OUTCOME_UNKNOWN', 'RATE_LIMITED', 'UNKNOWN_LEASE'];

/**
 * A user who is logged in again whenever its session is lost. Calls wait for that, and none is ever
 * made without a login. A password that has been refused is not tried again, since failures lock
 * the user out.
 */
export class LastingLogin extends Scope {
  override readonly user: string;
  readonly #anonymous: Scope;
  readonly #closed = new AbortController();
  readonly #waiting = new Set<(failure: unknown) => void>();
  #account: Account;
  #present: Scope | undefined;
  #isLoggingIn = false;
  #waitingBytes = 0;
  #lastFailure: KeelsonError | undefined;

  /** Without `first`, it logs in at the first call. */
  constructor(anonymous: Scope, account: Account, first?: Login) {
    super(anonymous.context);
    this.user = account.user;
    this.#anonymous = anonymous;
    this.#account = account;
    if (first) this.#adopt(first);
  }

  override get hasEnded(): boolean {
    return this.#present?.hasEnded ?? true;
  }

  override get hasSession(): boolean {
    return !this.hasEnded;
  }

  override async call<R extends Request>(request: R, options: WaitOptions): Promise<ResponseTo<R>> {
    const { platform, settings, channel } = this.context;
    const historyCount = channel.histories?.count;
    const { signal, timeoutMs = settings.timeoutMs } = options;
    const left = countingDown(platform.clock, { signal, timeoutMs });
    for (let wait = options; ; wait = left()) {
      let login = this.#live();
      if (!login) [login, wait] = [await this.awaitLogin(wait, requestBytes(request)), left()];
      if (channel.histories?.count !== historyCount && namesGrant(request))
        throw leaseOfOtherHistory();
      try {
        const response = await login.call(request, wait);
        this.#notePassword(request);
        return response;
      } catch (error) {
        // A write that is refused with this code has not happened, so it may be sent again.
        if ((error as KeelsonError).code !== 'UNKNOWN_USER') throw error;
        if (!(await login.confirmEnd(left()))) throw error;
      }
    }
  }

  override map<R extends Request, Value>(
    request: R,
    options: WaitOptions,
    map: (response: ResponseTo<R>) => Value,
  ): Promise<Value> {
    return this.call(request, options).then(map);
  }

  override start(request: Request, outcome: Reply<Response>): Started {
    const stopped = new AbortController();
    const { signal } = stopped;
    this.call(request, { ...FOREVER, signal }).then(
      (response) => outcome.resolve(response),
      (error) => outcome.reject(signal.aborted ? signal.reason : error),
    );
    return { hasEnded: false, giveUp: (reason) => stopped.abort(reason) };
  }

  override peek(request: RequestOf<'get'>, options: WaitOptions): Peeked {
    try {
      const login = this.#live();
      return login ? login.peek(request, options) : 'later';
    } catch {
      // The call that follows meets the same refusal, and can log in again.
      return 'later';
    }
  }

  override async session(options: WaitOptions): Promise<Session> {
    return (this.#live() ?? (await this.awaitLogin(options))).session(options);
  }

  override async close(options?: WaitOptions): Promise<void> {
    this.#closed.abort(new KeelsonError('CLOSED', `The login of ${this.#name} has been closed`));
    await Promise.all([super.close(), this.#present?.close(options)]);
  }

  awaitLogin(options: WaitOptions, bytes = 0): Promise<Scope> {
    checkWaitOptions(options);
    const { platform, settings } = this.context;
    const { signal, timeoutMs = settings.timeoutMs } = options;
    const late = (ms: number): KeelsonError => {
      const cause = this.#lastFailure;
      const code = cause?.code === 'RATE_LIMITED' ? cause.code : 'CLUSTER_UNAVAILABLE';
      const problem = `${this.#name} could not be logged in within ${ms} ms`;
      return new KeelsonError(code, cause ? `${problem}: ${cause.message}` : problem, { cause });
    };
    return withDeadline(platform.clock, { signal, timeoutMs }, late, async (ended) => {
      while (this.hasEnded) await this.#nextLogin(ended, bytes);
      return this.#present as Scope;
    });
  }

  get #name(): string {
    return JSON.stringify(this.user);
  }

  #live(): Scope | undefined {
    return this.hasEnded ? undefined : this.#present;
  }

  /** One who has given up is forgotten, so a long outage does not pile up their requests. */
  #nextLogin(ended: AbortSignal, bytes: number): Promise<void> {
    return new Promise((resolve, reject) => {
      if (ended.aborted) throw ended.reason;
      if (this.#waiting.size >= MAX_WAITING_CALLS || this.#waitingBytes >= MAX_WAITING_BYTES)
        throw clientIsFull();
      const end = (failure: unknown): void => {
        if (!this.#waiting.delete(end)) return;
        this.#waitingBytes -= bytes;
        if (failure) reject(failure);
        else resolve();
      };
      this.#waiting.add(end);
      this.#waitingBytes += bytes;
      onAbort(ended, () => end(ended.reason));
      void this.#logIn();
    });
  }

  /** Shared by all who wait, so no one caller's deadline ends it. */
  async #logIn(): Promise<void> {
    if (this.#isLoggingIn) return;
    this.#isLoggingIn = true;
    const failure: unknown = await this.#keepTrying().catch((error) => error);
    this.#isLoggingIn = false;
    for (const end of [...this.#waiting]) end(failure);
  }

  async #keepTrying(): Promise<void> {
    const { signal } = this.#closed;
    for (let failures = 1; !signal.aborted; failures++) {
      if (this.#lastFailure?.code === 'WRONG_PASSWORD') throw this.#lastFailure;
      try {
        this.#adopt(await this.#attempt());
        if (!signal.aborted) return;
        await this.#present?.close();
      } catch (error) {
        this.#lastFailure = error as KeelsonError;
        if (signal.aborted) break;
        if (!PASSING.includes(this.#lastFailure.code)) throw error;
        await pause(this, backoffMs(failures, RETRY_BACKOFF, this.context.platform.random));
      }
    }
    throw signal.reason;
  }

  /** It has no deadline, because an attempt that was given up may still count as a failed login. */
  async #attempt(): Promise<Login> {
    const { caller, platform, settings } = this.context;
    const wait = { ...FOREVER, signal: this.#closed.signal };
    const login = await logIn(this.#anonymous, this.#account, wait);
    if (!login.session) return login;
    const { lease, sentAtMs } = login.session;
    const nowMs = platform.clock.monotonicMs();
    if (nowMs - sentAtMs < settings.sessionRenewMs) return login;
    // A session is trusted from when it was asked for, and an outage may have used that time up.
    await caller.call({ type: 'renewLease', lease }, wait, login.token).catch((error) => {
      throw error.code === 'UNKNOWN_USER'
        ? new KeelsonError('UNKNOWN_LEASE', error.message)
        : error;
    });
    return { ...login, session: { lease, sentAtMs: nowMs } };
  }

  #adopt(login: Login): void {
    this.#lastFailure = undefined;
    this.#present = new Scope(this.context, login, () => void this.#logIn());
  }

  /** Whoever changes their own password stays logged in, and needs the new one next time. */
  #notePassword(request: Request): void {
    if (request.type !== 'changeAccess' || request.action !== 'setPassword') return;
    if (request.user === this.user && request.password !== undefined)
      this.#account = { ...this.#account, password: request.password };
  }
}
