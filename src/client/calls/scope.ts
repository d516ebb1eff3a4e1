import { backoffMs } from '../../base/backoff.ts';
import { type ErrorCode, KeelsonError } from '../../base/errors.ts';
import type { Reply } from '../../base/reply.ts';
import { checkWaitOptions, FOREVER, type WaitOptions } from '../../base/wait.ts';
import type { Timer } from '../../platform/clock.ts';
import { withDeadline } from '../../platform/deadline.ts';
import type { Platform } from '../../platform/platform.ts';
import {
  type KeyRange,
  NO_LEASE,
  type Request,
  type RequestOf,
  type Response,
  type ResponseTo,
} from '../../protocol/requests.ts';
import type { Peeked } from '../../protocol/service.ts';
import type { OpenSessions } from '../coordination/open-sessions.ts';
import { Session } from '../coordination/session.ts';
import type { ClientSettings } from '../options.ts';
import type { Call } from './call.ts';
import { type Caller, same } from './caller.ts';
import { closedError } from './calls.ts';
import type { Channel } from './channel.ts';
import { traced, tracing } from './tracing.ts';

const OVERLOAD_BACKOFF = { firstMs: 200, maxMs: 200 };
const PASSING: readonly ErrorCode[] = [
  'OUTCOME_UNKNOWN',
  'CLUSTER_UNAVAILABLE',
  'CONNECTION_TIMEOUT',
];

/** What all the parts of one client share. */
export interface ClientContext {
  readonly caller: Caller;
  readonly channel: Channel;
  readonly platform: Platform;
  readonly settings: ClientSettings;
  readonly sessions: OpenSessions;
}

export interface Login {
  readonly user: string;
  readonly token: string;
  /** Its lease, and when that was asked for. A login without a quorum has none. */
  readonly session?: { readonly lease: string; readonly sentAtMs: number };
}

export type Started = Pick<Call<Request, Response>, 'hasEnded' | 'giveUp'>;

/**
 * On whose behalf calls are made: nobody's, or one login's. A watcher or a lock keeps the scope that
 * it began in, so it never moves to another namespace.
 */
export class Scope {
  readonly context: ClientContext;
  readonly user: string | undefined;
  readonly token: string | undefined;
  #session: Session | undefined;
  #opening: Promise<Session> | undefined;
  readonly #closed = new AbortController();

  constructor(context: ClientContext, login?: Login, onLoginLost = (): void => {}) {
    this.context = context;
    this.user = login?.user;
    this.token = login?.token;
    const session = login?.session;
    this.#session = session && new Session(this, session.lease, session.sentAtMs, onLoginLost);
  }

  /** True of a login whose session is over. */
  get hasEnded(): boolean {
    return this.token !== undefined && (this.#session?.signal.aborted ?? false);
  }

  /** One of these aborts as the scope is closed or its engine stops, before its session ends. */
  get closings(): readonly AbortSignal[] {
    return [this.#closed.signal, this.context.sessions.closed];
  }

  /** Where a range of this scope's keys lies in the store. */
  storedRange(range: KeyRange): KeyRange {
    return range;
  }

  call<R extends Request>(request: R, options: WaitOptions): Promise<ResponseTo<R>> {
    return this.map(request, options, same);
  }

  map<R extends Request, Value>(
    request: R,
    options: WaitOptions,
    map: (response: ResponseTo<R>) => Value,
  ): Promise<Value> {
    if (this.hasEnded) return Promise.reject(this.#loginEnded());
    if (tracing.hasSubscribers) return this.#mapTraced(request, options, map);
    return this.context.caller.map(request, options, this.token, map);
  }

  /** For what has begun and has no caller to try again: it has no deadline, and waits out an overload. */
  async poll<R extends Request>(request: R, signal: AbortSignal): Promise<ResponseTo<R>> {
    for (;;) {
      try {
        return await this.call(request, { ...FOREVER, signal });
      } catch (error) {
        if ((error as KeelsonError).code !== 'RATE_LIMITED') throw error;
        await new Promise<void>((resolve) => this.afterOverload(resolve));
      }
    }
  }

  afterOverload(resume: () => void): Timer {
    const { clock, random } = this.context.platform;
    return clock.after(backoffMs(1, OVERLOAD_BACKOFF, random), resume);
  }

  /** A call with no deadline, for a caller that wants no promise. It throws if the call cannot begin. */
  start(request: Request, outcome: Reply<Response>): Started {
    return this.context.caller.start(request, FOREVER, outcome, this.token);
  }

  /** Asks the leader whether the login is over. A node that lags may not have heard of it yet. */
  async confirmEnd(options: WaitOptions): Promise<boolean> {
    if (!this.hasEnded) await this.#session?.renewNow(options);
    return this.hasEnded;
  }

  /** See `Service.peek`. */
  peek(request: RequestOf<'get'>, options: WaitOptions): Peeked {
    const { caller, channel } = this.context;
    if (!channel.peek || caller.isClosed || this.hasEnded || tracing.hasSubscribers) return 'later';
    checkWaitOptions(options);
    return channel.peek(request, this.token);
  }

  /** The session that is open, or else a new one. A login has only the one that it began with. */
  async session(options: WaitOptions): Promise<Session> {
    if (this.hasEnded) throw this.#loginEnded();
    const { platform, sessions, settings } = this.context;
    if (this.#session && !this.#session.signal.aborted) return sessions.whenUsable(this.#session);
    const late = (ms: number): KeelsonError =>
      new KeelsonError('CLUSTER_UNAVAILABLE', `No session could be opened within ${ms} ms`);
    const timeoutMs = options.timeoutMs ?? settings.timeoutMs;
    return withDeadline(platform.clock, { ...options, timeoutMs }, late, async (signal) => {
      for (;;) {
        const session = await this.#open().catch((error: KeelsonError) => {
          if (!PASSING.includes(error.code) || signal.aborted) throw error;
        });
        if (session && !session.signal.aborted) return sessions.whenUsable(session);
      }
    });
  }

  /** Ends the session, with all that rests on it. */
  async close(options?: WaitOptions): Promise<void> {
    this.#closed.abort(new KeelsonError('CLOSED', 'The client is closed, or has logged out'));
    await this.#session?.close(options);
  }

  get hasSession(): boolean {
    return this.#session !== undefined && !this.#session.signal.aborted;
  }

  #loginEnded(): KeelsonError {
    const message = this.closings.some(({ aborted }) => aborted)
      ? 'The login has been closed on purpose, by close(), logout() or stop()'
      : 'The session of the login has ended; log in again, or log out';
    return new KeelsonError('UNKNOWN_USER', message);
  }

  /** Apart from `map`, where a closure would cost every call an allocation. */
  #mapTraced<R extends Request, Value>(
    request: R,
    options: WaitOptions,
    map: (response: ResponseTo<R>) => Value,
  ): Promise<Value> {
    const { caller } = this.context;
    return traced(request, this.user, () => caller.map(request, options, this.token, map));
  }

  /** Shared by all who need a session meanwhile, so no one caller's abort ends it. */
  #open(): Promise<Session> {
    const { platform, settings } = this.context;
    const sentAtMs = platform.clock.monotonicMs();
    const request = { type: 'grantLease', lease: NO_LEASE, ...sessionTerms(this.context) } as const;
    this.#opening ??= this.call(request, { timeoutMs: settings.sessionTtlMs / 2 })
      .then(async ({ lease }) => {
        // A loss is followed by a new session at once, if the cluster can be reached.
        this.#session = new Session(this, lease, sentAtMs, () => void this.#open().catch(() => {}));
        if (!this.#closed.signal.aborted) return this.#session;
        await this.#session.close();
        throw closedError();
      })
      .finally(() => {
        this.#opening = undefined;
      });
    return this.#opening;
  }
}

/** What a client asks of the lease of a session, that of a login included. */
export function sessionTerms({
  platform,
  settings,
}: ClientContext): Pick<RequestOf<'grantLease'>, 'ttlMs' | 'label'> {
  return {
    ttlMs: settings.sessionTtlMs,
    label: settings.sessionLabel ?? platform.describeProcess?.(),
  };
}
