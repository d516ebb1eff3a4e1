import { isNativeError } from 'node:util/types';

/** Each error code, with the number that stands for it on the wire. */
export const ERROR_NUMBERS = {
  CONNECTION_TIMEOUT: 1001,
  INVALID_ADDRESS: 1002,
  LEADER_CHANGED: 1003,
  ADDRESS_IN_USE: 1004,
  OUTCOME_UNKNOWN: 1005,

  CLUSTER_MISMATCH: 2001,
  UNSUPPORTED_VERSION: 2002,
  MALFORMED_MESSAGE: 2003,
  INTERNAL: 2004,
  REMOVED: 2005,

  DISK_FULL: 3001,
  DATA_CORRUPTION: 3002,
  STORAGE_IO_ERROR: 3003,
  DIRECTORY_IN_USE: 3004,
  DIRECTORY_MISMATCH: 3005,
  QUOTA_EXCEEDED: 3006,
  CORRUPT_ALARM: 3007,

  NOT_LEADER: 4001,
  STALE_OPERATION: 4002,
  INVALID_REQUEST: 4003,
  RATE_LIMITED: 4004,
  CLUSTER_UNAVAILABLE: 4005,
  ABORTED: 4006,
  CLOSED: 4007,
  INVALID_CONFIG: 4008,
  UNKNOWN_MEMBER: 4009,
  MEMBER_EXISTS: 4010,
  UNSAFE_CHANGE: 4011,
  KEY_NOT_FOUND: 4012,
  FUTURE_REVISION: 4013,
  UNKNOWN_LEASE: 4014,
  LEASE_EXISTS: 4015,
  SESSION_EXPIRED: 4016,
  LOCK_CONFLICT: 4017,
  LOCK_LOST: 4018,
  UNKNOWN_USER: 4019,
  USER_EXISTS: 4020,
  WRONG_PASSWORD: 4021,
  PERMISSION_DENIED: 4022,
  UNKNOWN_ROLE: 4023,
  ROLE_EXISTS: 4024,
  NOT_GRANTED: 4025,
  CROSS_SHARD: 4026,
  UNKNOWN_GROUP: 4027,
  NO_REPLICA: 4028,

  COMPACTED: 5001,
  WATCH_DISABLED: 5002,
  FELL_BEHIND: 5003,
} as const;

/** What went wrong, as a string to switch on. */
export type ErrorCode = keyof typeof ERROR_NUMBERS;

const CODES_BY_NUMBER: ReadonlyMap<number, ErrorCode> = new Map(
  Object.entries(ERROR_NUMBERS).map(([code, number]) => [number, code as ErrorCode]),
);

/**
 * These come by the thousand when a node is overloaded, and then a stack trace costs more than the
 * call would have. It would show only a timer or a socket.
 */
const WITHOUT_STACK: ReadonlySet<ErrorCode> = new Set([
  'RATE_LIMITED',
  'CLUSTER_UNAVAILABLE',
  'CONNECTION_TIMEOUT',
  'LEADER_CHANGED',
  'OUTCOME_UNKNOWN',
]);

/** A number from a later release is read as `INTERNAL`. */
export function codeOfNumber(number: number): ErrorCode {
  return CODES_BY_NUMBER.get(number) ?? 'INTERNAL';
}

/** Where to find the leader. */
export interface LeaderHint {
  /** The id of the node that leads. */
  readonly id: number;
  /** The leader's client address, if it has one and the answering node knows it. */
  readonly address: string | undefined;
}

const BRAND = Symbol.for('keelson.error');

/**
 * Every failure that Keelson reports. A write that fails with any code other than
 * `OUTCOME_UNKNOWN` did not happen.
 */
export class KeelsonError extends Error {
  override readonly name: string = 'KeelsonError';
  /** What went wrong. Switch on this, since a message may change in any release. */
  readonly code: ErrorCode;
  /** Set on `NOT_LEADER`. */
  declare readonly leader?: LeaderHint;

  /** Makes one of your own, as a storage engine or a transport may. */
  constructor(
    code: ErrorCode,
    message: string,
    details: { readonly cause?: unknown; readonly leader?: LeaderHint } = {},
  ) {
    const { stackTraceLimit } = Error;
    // An assignment would throw where the built-ins are frozen.
    if (WITHOUT_STACK.has(code)) Reflect.set(Error, 'stackTraceLimit', 0);
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
    this.code = code;
    if (details.leader) this.leader = details.leader;
  }

  static {
    Object.defineProperty(KeelsonError.prototype, BRAND, { value: true });
  }

  /**
   * A program may hold two copies of this class, as under Jest or with two releases installed.
   * @internal
   */
  static override [Symbol.hasInstance](value: unknown): boolean {
    // biome-ignore lint/complexity/noThisInStatic: for a subclass, it is that class
    const { prototype } = this;
    if (typeof value !== 'object' || value === null) return false;
    return prototype === KeelsonError.prototype
      ? BRAND in value
      : Object.prototype.isPrototypeOf.call(prototype, value);
  }
}

/** Unlike `instanceof`, it holds in a sandbox such as Jest's, where Node's own errors are of another realm. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || isNativeError(value);
}

/** The message of anything that was thrown. */
export function messageOf(error: unknown): string {
  return isError(error) ? error.message : String(error);
}

/** Passes a `KeelsonError` through. Anything else that was thrown is a fault of ours. */
export function toKeelsonError(error: unknown): KeelsonError {
  if (error instanceof KeelsonError) return error;
  return new KeelsonError('INTERNAL', messageOf(error), { cause: error });
}

/** Checks a rule that only a bug can break. It stays on in production, and stops the node. */
export function invariant(condition: unknown, rule: string): asserts condition {
  if (!condition) throw new KeelsonError('INTERNAL', `Broken invariant: ${rule}`);
}

/** Ends an exhaustive switch: the compiler refuses the call while a case is missing. */
export function unreachable(value: never): never {
  throw new KeelsonError('INTERNAL', `Unhandled case: ${JSON.stringify(value)}`);
}
