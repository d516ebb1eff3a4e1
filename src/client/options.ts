import type { KeelsonError } from '../base/errors.ts';
import { checkWaitOptions, DEFAULT_TIMEOUT_MS, type WaitOptions } from '../base/wait.ts';
import type { Consistency } from '../protocol/consistency.ts';
import { labelProblem } from '../protocol/limits.ts';
import { countArgument, invalidArgument, textArgument } from './arguments.ts';
import type { Session, SessionSettings } from './coordination/session.ts';
import { type OptionNames, WAIT_OPTIONS } from './option-names.ts';

/** The options of any client, embedded or remote. */
export interface ClientOptions {
  /** How long each call may take, retries included, unless the call says. 5,000 by default. */
  readonly timeoutMs?: number | undefined;
  /** How long the session outlives its last renewal. 10,000 by default. */
  readonly sessionTtlMs?: number | undefined;
  /** How often the session is renewed. By default a fifth of `sessionTtlMs`. */
  readonly sessionRenewMs?: number | undefined;
  /**
   * Tells people whose session it is, wherever its locks are listed. At most 256 bytes. By default
   * the host and the process, as in `web-1 (pid 4242)`. With `''` it has none.
   */
  readonly sessionLabel?: string | undefined;
  /** Told when a session ends without having been closed. */
  readonly onSessionLost?: ((session: Session, reason: KeelsonError) => void) | undefined;
  /** Log in as this user, and again whenever the session is lost. It needs `password`. */
  readonly user?: string | undefined;
  /** The password of `user`. */
  readonly password?: string | undefined;
  /** With `user`: by default `private`, the user's own. In `public`, its roles say what it may do. */
  readonly namespace?: 'private' | 'public' | undefined;
}

export const CLIENT_OPTIONS: OptionNames<ClientOptions> = {
  timeoutMs: true,
  sessionTtlMs: true,
  sessionRenewMs: true,
  sessionLabel: true,
  onSessionLost: true,
  user: true,
  password: true,
  namespace: true,
};

export interface ClientSettings extends SessionSettings {
  readonly timeoutMs: number;
  readonly sessionLabel: string | undefined;
}

/** The options of a call that reads keys. */
export interface ReadOptions extends WaitOptions {
  /** By default the server's level, which is `linearizable` unless it was configured otherwise. */
  readonly consistency?: Consistency | undefined;
  /** Read the store as it stood at this revision. */
  readonly revision?: number | undefined;
}

export const READ_OPTIONS: OptionNames<ReadOptions> = {
  consistency: true,
  revision: true,
  ...WAIT_OPTIONS,
};

/** How long a key lives. With neither, it stays until it is deleted. */
export interface Lifespan {
  /** It is deleted this long after the leader took the write. */
  readonly ttlMs?: number | undefined;
  /** It is deleted when this lease or session ends. */
  readonly lease?: string | { readonly id: string } | undefined;
}

/** The options of a call that sets a key. */
export interface PutOptions extends WaitOptions, Lifespan {}

export const PUT_OPTIONS: OptionNames<PutOptions> = { ttlMs: true, lease: true, ...WAIT_OPTIONS };

export function readClientOptions(options: ClientOptions): ClientSettings {
  const { timeoutMs = DEFAULT_TIMEOUT_MS, sessionLabel, onSessionLost } = options;
  checkWaitOptions({ timeoutMs });
  // It is called from a timer, where a TypeError would end the process.
  if (onSessionLost && typeof onSessionLost !== 'function')
    throw invalidArgument(`onSessionLost must be a function, not ${typeof onSessionLost}`);
  const sessionTtlMs = countArgument('sessionTtlMs', options.sessionTtlMs) || 10_000;
  const sessionRenewMs =
    countArgument('sessionRenewMs', options.sessionRenewMs) || sessionTtlMs / 5;
  if (sessionRenewMs > sessionTtlMs / 2) {
    throw invalidArgument(
      `sessionRenewMs is ${sessionRenewMs}, but must be at most half of sessionTtlMs, which is ${sessionTtlMs}`,
    );
  }
  const problem =
    sessionLabel !== undefined && labelProblem(textArgument('sessionLabel', sessionLabel));
  if (problem) throw invalidArgument(problem);
  return { timeoutMs, sessionTtlMs, sessionRenewMs, sessionLabel, onSessionLost };
}
