import type { WaitOptions } from '../base/wait.ts';
import type { Platform } from '../platform/platform.ts';
import { type Credentials, passwordToken } from '../protocol/password-token.ts';
import { AccessControl, changeAccess } from './admin/access.ts';
import { Cluster } from './admin/cluster.ts';
import { countArgument, invalidArgument } from './arguments.ts';
import { Caller } from './calls/caller.ts';
import type { Channel } from './calls/channel.ts';
import { LastingLogin } from './calls/lasting-login.ts';
import { accountArgument, accountIn, logIn } from './calls/login.ts';
import { type ClientContext, type Login, Scope } from './calls/scope.ts';
import { OpenSessions } from './coordination/open-sessions.ts';
import { Keyspace } from './keyspace.ts';
import { checkOptions, type OptionNames, WAIT_OPTIONS, waitOptions } from './option-names.ts';
import { type ClientOptions, readClientOptions } from './options.ts';
import type { Endpoints } from './remote/endpoints.ts';

/** The options of `login`. */
export interface LoginOptions extends WaitOptions {
  /** By default `private`: the user's own. In `public`, its roles say what it may do. */
  readonly namespace?: 'private' | 'public' | undefined;
  /**
   * Have the password checked by whichever node answers, against what that node last knew. This works
   * with no leader, and allows only `cluster.status`, `cluster.members` and `cluster.backup`.
   */
  readonly withoutQuorum?: boolean | undefined;
}

/** What an embedded client is given by whatever runs its node. */
interface ClientHost {
  readonly sessions?: OpenSessions;
  /** Frees what was there for this client alone. */
  readonly release?: (() => Promise<void>) | undefined;
}

const LOGIN_OPTIONS: OptionNames<LoginOptions> = {
  namespace: true,
  withoutQuorum: true,
  ...WAIT_OPTIONS,
};

/**
 * Reads and writes the store, embedded or remote. Each call is retried until its deadline, and a
 * write applies once however often it is sent. Get one from `open()`, `engine.client()` or `connect()`.
 */
export class Client extends Keyspace implements AsyncDisposable {
  /** Manages users, roles and access control. */
  readonly access: AccessControl = new AccessControl(() => this.scope);
  /** Shows and changes the cluster: its status, its members and its backups. */
  readonly cluster: Cluster = new Cluster(() => this.scope);
  readonly #context: ClientContext;
  readonly #anonymous: Scope;
  /** Whether its logins are made again after a loss. */
  readonly #staysLoggedIn: boolean;
  readonly #release: ClientHost['release'];
  #login: Scope | undefined;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(
    channel: Channel,
    platform: Platform,
    options: ClientOptions = {},
    { sessions = new OpenSessions(), release }: ClientHost = {},
  ) {
    super();
    const settings = readClientOptions(options);
    this.#context = {
      channel,
      platform,
      settings,
      sessions,
      caller: new Caller(channel, platform, settings.timeoutMs),
    };
    this.#anonymous = new Scope(this.#context);
    this.#release = release;
    const account = accountIn(options);
    this.#staysLoggedIn = account !== undefined;
    this.#login = account && new LastingLogin(this.#anonymous, account);
  }

  /**
   * Resolves once the user that the options name, if any, is logged in.
   * @internal
   */
  async loggedIn(options: WaitOptions): Promise<void> {
    if (this.#login instanceof LastingLogin) await this.#login.awaitLogin(options);
  }

  /** @internal */
  protected override get scope(): Scope {
    return this.#login ?? this.#anonymous;
  }

  /** The user of the last login, until `logout`, even if its session has ended. */
  get user(): string | undefined {
    return this.#login?.user;
  }

  /** Whether there is a login, and its session is alive. */
  get isLoggedIn(): boolean {
    return this.#login !== undefined && !this.#login.hasEnded;
  }

  /** Drops the history before `revision`. It is needed only if automatic compaction is off. */
  async compact(revision: number, options: WaitOptions = {}): Promise<void> {
    if (revision === undefined) throw invalidArgument('compact takes a revision');
    await this.scope.call(
      { type: 'compact', revision: countArgument('revision', revision) },
      waitOptions('compact', options),
    );
  }

  /** Creates a user with a namespace of its own. The user `root` may manage all others. */
  register(user: string, password: string, options: WaitOptions = {}): Promise<void> {
    return changeAccess(this.scope, 'registerUser', { user, password }, options);
  }

  /** Makes later calls as this user, in a new session. Any earlier login ends. */
  async login(user: string, password: string, options: LoginOptions = {}): Promise<void> {
    checkOptions('login', options, LOGIN_OPTIONS);
    const account = accountArgument(user, password, options.namespace);
    const login = await (options.withoutQuorum
      ? this.#checkPassword(account, options)
      : logIn(this.#anonymous, account, options));
    const earlier = this.#login;
    this.#login =
      this.#staysLoggedIn && !options.withoutQuorum
        ? new LastingLogin(this.#anonymous, account, login)
        : new Scope(this.#context, login);
    await (this.#closing ? this.#login : earlier)?.close();
  }

  /** Ends the login and its session. Later calls go to the public namespace. */
  async logout(options: WaitOptions = {}): Promise<void> {
    const { signal, timeoutMs } = waitOptions('logout', options);
    const login = this.#login;
    this.#login = undefined;
    await login?.close({ signal, timeoutMs });
  }

  /** Looks for the leader again, among `endpoints` from now on if they are given. */
  async refresh(endpoints?: Endpoints, options: WaitOptions = {}): Promise<void> {
    const { channel, settings } = this.#context;
    const { signal, timeoutMs = settings.timeoutMs } = waitOptions('refresh', options);
    if (channel.refresh) await channel.refresh(endpoints, { signal, timeoutMs });
    else if (endpoints !== undefined)
      throw invalidArgument('An embedded client talks to its own engine, and takes no endpoints');
  }

  /** Ends the session, fails the calls that are still waiting, and frees the connection. Idempotent. */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #checkPassword(credentials: Credentials, options: WaitOptions): Promise<Login> {
    const token = passwordToken(credentials);
    await this.#context.caller.call({ type: 'status' }, options, token);
    return { user: credentials.user, token };
  }

  async #close(): Promise<void> {
    const scopes = this.#login ? [this.#anonymous, this.#login] : [this.#anonymous];
    const hasSession = scopes.some((scope) => scope.hasSession);
    const closing = Promise.all(scopes.map((scope) => scope.close()));
    if (hasSession) await closing;
    this.#login = undefined;
    this.#context.caller.close();
    await this.#context.channel.close?.();
    await this.#release?.();
  }
}
