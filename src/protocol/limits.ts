import type { ByteString } from '../base/byte-string.ts';
import { KeelsonError } from '../base/errors.ts';
import { bcryptProblem } from './bcrypt-hash.ts';
import { type KeyRange, operationsIn, type Request, type RequestOf } from './requests.ts';

/** The largest key and request that a node takes. Its options of the same names set them. */
export interface Limits {
  /** The length of one key. */
  readonly maxKeyBytes: number;
  /** The keys and values of one request, added up. */
  readonly maxRequestBytes: number;
}

export const DEFAULT_LIMITS: Limits = { maxKeyBytes: 8 * 1024, maxRequestBytes: 1536 * 1024 };

/** The most that `maxRequestBytes` can be set to. Peers size their frames by it. */
export const REQUEST_BYTES_CEILING = 32 * 1024 * 1024;
/** The keys and values of one response, added up. */
export const MAX_RESPONSE_BYTES = 64 * 1024 * 1024;
export const MAX_KEYS_PER_READ = 10_000;
/** The conditions and operations of a transaction, those of nested ones included. */
export const MAX_TXN_ITEMS = 10_000;
export const MAX_TXN_DEPTH = 32;
/** Of a user, a role, a claim or a token. */
export const MAX_NAME_LENGTH = 256;
const MAX_LABEL_BYTES = 256;
export const MAX_PASSWORD_LENGTH = 1024;
const MIN_TOKEN_LENGTH = 32;
const NOT_TEXT = /[\uFFFD\p{Cs}]/u;
/** About 285 years. */
export const MAX_TTL_MS = 9e12;

/** The keys and values of a request, added up. */
export function requestBytes(request: Request): number {
  switch (request.type) {
    case 'put':
    case 'lock':
    case 'proclaim':
      return request.key.length + request.value.length;
    case 'compareAndSwap':
      return request.key.length + (request.expected?.length ?? 0) + request.value.length;
    case 'get':
      return request.keys.reduce((sum, key) => sum + key.length, 0);
    case 'txn':
      return (
        request.conditions.reduce(
          (sum, { range, value }) => sum + rangeBytes(range) + value.length,
          0,
        ) +
        [...request.success, ...request.failure].reduce((sum, each) => sum + requestBytes(each), 0)
      );
    case 'changeAccess':
      return request.permission ? rangeBytes(request.permission.range) : 0;
    default:
      if ('key' in request) return request.key.length;
      return 'range' in request ? rangeBytes(request.range) : 0;
  }
}

/** The reason to refuse a request, if it has one. */
export function checkLimits(request: Request, limits: Limits): KeelsonError | undefined {
  const problem = shapeProblem(request, limits) ?? sizeProblem(request, limits);
  return problem === undefined ? undefined : new KeelsonError('INVALID_REQUEST', problem);
}

function rangeBytes({ start, end }: KeyRange): number {
  return start.length + (end?.length ?? 0);
}

function shapeProblem(request: Request, limits: Limits): string | undefined {
  switch (request.type) {
    case 'put':
    case 'compareAndSwap':
    case 'increment':
      return keyProblem(request.key, limits) ?? ttlProblem(request.ttlMs, 0);
    case 'delete':
      return keyProblem(request.key, limits);
    case 'get':
      return (
        countProblem('The read asks for', request.keys.length, 'keys', MAX_KEYS_PER_READ) ??
        firstProblem(request.keys, (key) => keyProblem(key, limits))
      );
    case 'changes':
      return rangeProblem(request.range, limits);
    case 'txn':
      return txnProblem(request, limits);
    case 'lock':
    case 'unlock':
    case 'proclaim':
    case 'awaitClaim':
      return keyProblem(request.key, limits) ?? nameProblem('claim', request.claim, 1);
    case 'grantLease':
      return ttlProblem(request.ttlMs, 1) ?? labelProblem(request.label);
    case 'login':
      return (
        nameProblem('user name', request.user, 0) ??
        nameProblem('token', request.token, MIN_TOKEN_LENGTH) ??
        passwordProblem(request.password) ??
        ttlProblem(request.ttlMs, 1) ??
        labelProblem(request.label)
      );
    case 'changeAccess':
      return (
        nameProblem('user name', request.user, 0) ??
        nameProblem('role name', request.role, 0) ??
        newPasswordProblem(request.password ?? '') ??
        hashProblem(request) ??
        newNameProblem(request) ??
        (request.permission && rangeProblem(request.permission.range, limits))
      );
    case 'changeMembers':
      return nameProblem('address', request.address ?? '', 0);
    default:
      return undefined;
  }
}

function txnProblem(txn: RequestOf<'txn'>, limits: Limits): string | undefined {
  if (isDeeperThan(txn, MAX_TXN_DEPTH)) return `Transactions nest at most ${MAX_TXN_DEPTH} deep`;
  const operations = [...operationsIn(txn)];
  const weigh = (each: Request): number =>
    each.type === 'get' ? Math.max(1, each.keys.length) : 1;
  const items = operations.reduce(
    (sum, each) => sum + weigh(each) + (each.type === 'txn' ? each.conditions.length : 0),
    -1,
  );
  return (
    countProblem('The transaction has', items, 'conditions and operations', MAX_TXN_ITEMS) ??
    firstProblem(operations, (each) =>
      each.type === 'txn' ? undefined : shapeProblem(each, limits),
    )
  );
}

function isDeeperThan({ success, failure }: RequestOf<'txn'>, depth: number): boolean {
  return (
    depth === 0 ||
    [...success, ...failure].some((each) => each.type === 'txn' && isDeeperThan(each, depth - 1))
  );
}

function firstProblem<Item>(
  items: readonly Item[],
  check: (item: Item) => string | undefined,
): string | undefined {
  for (const item of items) {
    const problem = check(item);
    if (problem !== undefined) return problem;
  }
  return undefined;
}

function keyProblem(key: ByteString, { maxKeyBytes }: Limits): string | undefined {
  if (key.length === 0) return `The key is empty; a key has 1 to ${maxKeyBytes} bytes`;
  if (key.length <= maxKeyBytes) return undefined;
  return `The key has ${key.length} bytes; the limit is ${maxKeyBytes} (maxKeyBytes)`;
}

/** For a range that the node keeps. That of one key ends a byte after it. */
function rangeProblem({ start, end }: KeyRange, { maxKeyBytes }: Limits): string | undefined {
  const length = Math.max(start.length, (end?.length ?? 0) - 1);
  if (length <= maxKeyBytes) return undefined;
  return `An end of the range has ${length} bytes; the limit is ${maxKeyBytes} (maxKeyBytes)`;
}

function nameProblem(what: string, name: string, minLength: number): string | undefined {
  if (name.length >= minLength && name.length <= MAX_NAME_LENGTH) return undefined;
  return `The ${what} has ${name.length} characters; it must have ${Math.max(1, minLength)} to ${MAX_NAME_LENGTH}`;
}

export function labelProblem(label = ''): string | undefined {
  return countProblem(
    "The session's label has",
    Buffer.byteLength(label),
    'bytes',
    MAX_LABEL_BYTES,
  );
}

function passwordProblem(password: string): string | undefined {
  return countProblem('The password has', password.length, 'characters', MAX_PASSWORD_LENGTH);
}

/**
 * Bytes that are not UTF-8 all turn into U+FFFD as they are read, and scrypt pads a short password
 * with zeros. Either would let other passwords match this one.
 */
export function newPasswordProblem(password: string): string | undefined {
  if (NOT_TEXT.test(password)) return 'The password is not valid UTF-8, or holds U+FFFD';
  return password.endsWith('\0') ? 'The password ends in a zero byte' : passwordProblem(password);
}

function hashProblem({ password, passwordHash }: RequestOf<'changeAccess'>): string | undefined {
  if (passwordHash === undefined) return undefined;
  if (password !== undefined) return 'Give a password or its hash, not both';
  const problem = bcryptProblem(passwordHash);
  return problem && `The hash of the password ${problem}`;
}

function newNameProblem({ action, user, role }: RequestOf<'changeAccess'>): string | undefined {
  const isNew = action === 'addUser' || action === 'registerUser' || action === 'addRole';
  return isNew && NOT_TEXT.test(user + role)
    ? 'The name is not valid UTF-8, or holds U+FFFD'
    : undefined;
}

function ttlProblem(ttlMs: number, minMs: number): string | undefined {
  return ttlMs >= minMs && ttlMs <= MAX_TTL_MS
    ? undefined
    : `ttlMs is ${ttlMs}; it must be from 1 to ${MAX_TTL_MS}`;
}

function countProblem(
  subject: string,
  count: number,
  what: string,
  limit: number,
): string | undefined {
  return count <= limit ? undefined : `${subject} ${count} ${what}; the limit is ${limit}`;
}

function sizeProblem(request: Request, { maxRequestBytes }: Limits): string | undefined {
  const bytes = requestBytes(request);
  if (bytes <= maxRequestBytes) return undefined;
  return `The request has ${bytes} bytes; the limit is ${maxRequestBytes} (maxRequestBytes)`;
}
