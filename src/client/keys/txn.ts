import { NO_BYTES } from '../../base/byte-string.ts';
import { unreachable } from '../../base/errors.ts';
import { likeliestName } from '../../base/nearest-name.ts';
import type {
  OperationResponse,
  Relation,
  Condition as WireCondition,
  Operation as WireOperation,
} from '../../protocol/generated/keelson_keys.ts';
import { MAX_TXN_DEPTH } from '../../protocol/limits.ts';
import {
  NO_LEASE,
  putRequest,
  type RequestOf,
  type ResponseOf,
  scanRequest,
} from '../../protocol/requests.ts';
import {
  type Bytes,
  bytesArgument,
  countArgument,
  invalidArgument,
  leaseArgument,
} from '../arguments.ts';
import { isOfOtherHistory } from '../calls/histories.ts';
import type { Lifespan } from '../options.ts';
import { Entry } from './entry.ts';
import { isBytes, keyOrRangeArgument, type Range, rangeArgument } from './targets.ts';

/** A value to equal, or one other way to compare with it. */
export type Comparison<Value> =
  Value | { readonly not: Value } | { readonly below: Value } | { readonly above: Value };

/**
 * What must be so of a key, or of every key in a range. For an absent key the numbers count as 0,
 * and no comparison of the value holds.
 */
export interface Condition {
  /** The key or the range to test. */
  readonly key: Bytes | Range;
  /** Whether the key is there. */
  readonly exists?: boolean;
  /** Its value, compared in byte order. */
  readonly value?: Comparison<Bytes>;
  /** How many times it was written since it was created. */
  readonly version?: Comparison<number>;
  /** The store's revision when it was last written. */
  readonly revision?: Comparison<number>;
  /** The store's revision when it was created. */
  readonly createRevision?: Comparison<number>;
  /** The id of a lease, or `'0'` for none. */
  readonly lease?: Comparison<string>;
}

/** One step of a transaction. It sees what the steps before it have written. */
export type Operation =
  | ({ readonly put: Bytes; readonly value: Bytes } & Lifespan)
  | { readonly get: Bytes }
  | {
      readonly scan: Range;
      readonly limit?: number;
      readonly reverse?: boolean;
      readonly keysOnly?: boolean;
    }
  | { readonly delete: Bytes | Range }
  | { readonly txn: Txn };

/** A transaction: conditions, and the operations to run if they hold or if they don't. */
export interface Txn {
  /** All of these, and those of nested transactions, are tested before anything runs. */
  readonly if?: readonly Condition[];
  /** Run in order if every condition holds. */
  readonly do?: readonly Operation[];
  /** Run in order otherwise. */
  readonly else?: readonly Operation[];
}

/** The result of one step of a transaction. Its `type` is the name of that operation. */
export type OperationResult =
  | { readonly type: 'put' }
  | { readonly type: 'get'; readonly entry: Entry | undefined }
  | { readonly type: 'scan'; readonly entries: readonly Entry[] }
  /** `deleted` is how many keys there were. */
  | { readonly type: 'delete'; readonly deleted: number }
  | ({ readonly type: 'txn' } & TxnResult);

/** What `txn` resolves to. */
export interface TxnResult {
  /** Whether every condition held. */
  readonly succeeded: boolean;
  /** One for each operation that ran. */
  readonly results: readonly OperationResult[];
  /** The store's revision after the call. All the changes share it. */
  readonly revision: number;
}

const RELATIONS: Record<string, Relation | undefined> = {
  not: 'notEqual',
  below: 'less',
  above: 'greater',
};
const SUBJECTS = ['value', 'version', 'revision', 'createRevision', 'lease'] as const;

export function txnRequest(txn: Txn, depth = 1): RequestOf<'txn'> {
  if (depth > MAX_TXN_DEPTH)
    throw invalidArgument(`Transactions nest at most ${MAX_TXN_DEPTH} deep`);
  checkNames('A transaction', txn, ['if', 'do', 'else']);
  const listOf = <Item>(name: string, items: readonly Item[] = []): readonly Item[] => {
    if (!Array.isArray(items)) throw invalidArgument(`A transaction's ${name} must be an array`);
    return items;
  };
  return {
    type: 'txn',
    conditions: listOf('if', txn.if).flatMap(conditionsOf),
    success: listOf('do', txn.do).map((each) => operationOf(each, depth)),
    failure: listOf('else', txn.else).map((each) => operationOf(each, depth)),
    consistency: undefined,
  };
}

export function txnResult({ succeeded, responses, revision }: ResponseOf<'txn'>): TxnResult {
  return { succeeded, results: responses.map(resultOf), revision };
}

/** A misspelt condition would otherwise be passed over, and the transaction run without it. */
function checkNames(what: string, given: object, allowed: readonly string[]): void {
  if (typeof given !== 'object' || given === null)
    throw invalidArgument(`${what} must be an object`);
  const stray = Object.keys(given).find((name) => !allowed.includes(name));
  if (stray === undefined) return;
  const likeliest = likeliestName(stray, allowed);
  const hint = likeliest ? `. Did you mean ${likeliest}?` : '';
  throw invalidArgument(
    `${what} has no ${JSON.stringify(stray)}; it may have ${allowed.join(', ')}${hint}`,
  );
}

function conditionsOf(condition: Condition): WireCondition[] {
  checkNames('A condition', condition, ['key', 'exists', ...SUBJECTS]);
  const blank = {
    range: keyOrRangeArgument(condition.key),
    value: NO_BYTES,
    number: 0,
    lease: NO_LEASE,
  };
  // No version is below 0. The fence's own token may be that of another holder by now.
  if (isOfOtherHistory(condition)) return [{ ...blank, subject: 'version', relation: 'less' }];
  const tests = SUBJECTS.filter((subject) => subject in condition).map((subject): WireCondition => {
    const [relation, operand] = comparisonOf(subject, condition[subject]);
    if (subject === 'value')
      return { ...blank, subject, relation, value: bytesArgument('value', operand as Bytes) };
    if (subject === 'lease')
      return { ...blank, subject, relation, lease: leaseArgument(operand as string) };
    if (!Number.isSafeInteger(operand))
      throw invalidArgument(`${subject} must be compared with a whole number`);
    return { ...blank, subject, relation, number: operand as number };
  });
  if ('exists' in condition) {
    if (typeof condition.exists !== 'boolean')
      throw invalidArgument('exists must be true or false');
    tests.push({ ...blank, subject: 'version', relation: condition.exists ? 'greater' : 'equal' });
  }
  if (tests.length === 0)
    throw invalidArgument(
      'A condition needs a key, and something to compare, such as value or exists',
    );
  return tests;
}

function comparisonOf(subject: string, given: unknown): [Relation, unknown] {
  if (given === undefined)
    throw invalidArgument(
      `The condition's ${subject} is undefined; for an absent key, give exists: false`,
    );
  if (typeof given !== 'object' || given === null || isBytes(given)) return ['equal', given];
  const [[name = '', operand] = [], ...others] = Object.entries(given);
  const relation = Object.hasOwn(RELATIONS, name) ? RELATIONS[name] : undefined;
  if (!relation || others.length > 0)
    throw invalidArgument(
      `${subject} must be a value, or an object with one of not, below and above`,
    );
  return [relation, operand];
}

function operationOf(operation: Operation, depth: number): WireOperation {
  const is = (name: string, ...others: string[]): boolean => {
    const isNamed = typeof operation === 'object' && operation !== null && name in operation;
    if (isNamed) checkNames(`A ${name} operation`, operation, [name, ...others]);
    return isNamed;
  };
  if (is('put', 'value', 'ttlMs', 'lease') && 'put' in operation)
    return putOf(operation.put, operation.value, operation);
  if (is('get') && 'get' in operation) {
    return {
      type: 'get',
      keys: [bytesArgument('key', operation.get)],
      consistency: undefined,
      revision: 0,
    };
  }
  if (is('scan', 'limit', 'reverse', 'keysOnly') && 'scan' in operation) {
    const { scan, limit, reverse = false, keysOnly = false } = operation;
    return scanRequest(rangeArgument(scan), {
      limit: countArgument('limit', limit),
      isReversed: reverse,
      keysOnly,
    });
  }
  if (is('delete') && 'delete' in operation) {
    const target = operation.delete;
    if (isBytes(target))
      return { type: 'delete', key: bytesArgument('key', target), wantsPrevious: false };
    return { type: 'deleteRange', range: rangeArgument(target), wantsPrevious: false, shard: 0 };
  }
  if (is('txn') && 'txn' in operation) return txnRequest(operation.txn, depth + 1);
  throw invalidArgument('An operation must have one of put, get, scan, delete and txn');
}

export function putOf(key: Bytes, value: Bytes, { lease, ttlMs }: Lifespan): RequestOf<'put'> {
  return putRequest(
    bytesArgument('key', key),
    bytesArgument('value', value),
    leaseArgument(lease),
    countArgument('ttlMs', ttlMs),
  );
}

function resultOf(response: OperationResponse): OperationResult {
  switch (response.type) {
    case 'put':
      return { type: 'put' };
    case 'get':
      return { type: 'get', entry: response.found[0] && new Entry(response.found[0]) };
    case 'scan':
      return { type: 'scan', entries: response.found.map((each) => new Entry(each)) };
    case 'delete':
      return { type: 'delete', deleted: Number(response.deleted) };
    case 'deleteRange':
      return { type: 'delete', deleted: response.count };
    case 'txn':
      return { type: 'txn', ...txnResult(response) };
    default:
      return unreachable(response);
  }
}
