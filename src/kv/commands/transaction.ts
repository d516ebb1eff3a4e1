import type { ByteString } from '../../base/byte-string.ts';
import { KeelsonError, unreachable } from '../../base/errors.ts';
import type { Work } from '../../base/work.ts';
import type {
  CompareAndSwapRequest,
  Condition,
  DeleteRangeRequest,
  DeleteRequest,
  IncrementRequest,
  Operation,
  OperationResponse,
  PutRequest,
  TxnRequest,
} from '../../protocol/generated/keelson_keys.ts';
import { type KeyValue, NO_LEASE, putRequest, type ResponseOf } from '../../protocol/requests.ts';
import type { Caller } from '../state/access.ts';
import type { StoredKey } from '../state/keys.ts';
import { quoted } from '../state/spaces.ts';
import type { State } from '../state/state.ts';
import { deleteIn, walk } from '../state/walks.ts';
import { Budget, get, type Readable, scan, viewAt } from './reads.ts';

const PAST_READ_COST = 512;
/** Part of the stored format, since replicas must refuse the same increment. */
const COUNTER = /^-?\d{1,16}$/;
const MAX_COUNTER_BYTES = 17;

/** Which branch a transaction takes, and those nested in that branch. */
interface Path {
  readonly succeeded: boolean;
  readonly nested: readonly (Path | undefined)[];
}

/** One caller's operations on keys. What they change gathers in `Keys`, to become one revision. */
export class Transaction {
  hasPut = false;
  readonly #state: State;
  readonly #keys: Readable;
  readonly #caller: Caller;
  readonly #timeMs: number;
  readonly #budget = new Budget();

  /** One that only reads may be given keys that stand still. */
  constructor(state: State, caller: Caller, timeMs: number, keys: Readable = state.keys) {
    this.#state = state;
    this.#keys = keys;
    this.#caller = caller;
    this.#timeMs = timeMs;
  }

  *run(operation: Operation, path?: Path): Work<OperationResponse> {
    const [keys, { space }] = [this.#keys, this.#caller];
    yield costOf(operation);
    switch (operation.type) {
      case 'put':
        return this.put(operation);
      case 'get':
        return get(keys, space, operation, this.#budget);
      case 'scan': {
        const view = viewAt(keys, operation.revision);
        return yield* scan(view, space, this.#revision, operation, this.#budget, keys.countKeys);
      }
      case 'delete':
        return this.delete(operation);
      case 'deleteRange':
        return yield* this.#deleteRange(operation);
      case 'txn':
        return yield* this.#txn(operation, path ?? (yield* this.#pathOf(operation)));
      default:
        return unreachable(operation);
    }
  }

  compareAndSwap({
    key,
    expected,
    value,
    lease,
    ttlMs,
  }: CompareAndSwapRequest): ResponseOf<'compareAndSwap'> {
    const swapped = this.#find(key)?.value === expected;
    if (swapped) this.put(putRequest(key, value, lease, ttlMs));
    return { type: 'compareAndSwap', swapped, revision: this.#revision };
  }

  increment({ key, amount, lease, ttlMs }: IncrementRequest): ResponseOf<'increment'> {
    this.#checkNotLock(key);
    const stored = this.#find(key)?.valuePrefix(MAX_COUNTER_BYTES + 1);
    const value = sumOf(key, stored ?? '0', amount);
    const text = String(value) as ByteString;
    if (stored === undefined) this.put(putRequest(key, text, lease, ttlMs));
    else this.put({ ...putRequest(key, text), keepsLease: true, keepsDeadline: true });
    return { type: 'increment', value, revision: this.#revision };
  }

  put(request: PutRequest): ResponseOf<'put'> {
    const { key, ttlMs, keepsValue, keepsLease, keepsDeadline, wantsPrevious } = request;
    const { space } = this.#caller;
    const previous =
      wantsPrevious || keepsValue || keepsLease || keepsDeadline
        ? this.#find(key)?.copy()
        : undefined;
    if (!previous && (keepsValue || keepsLease))
      throw new KeelsonError('KEY_NOT_FOUND', `There is no key ${quoted(key)}`);
    if (request.lease !== NO_LEASE) this.#state.renewableLeaseFor(this.#caller, request.lease);
    this.#checkNotLock(key);
    const value = previous && keepsValue ? previous.value : request.value;
    const lease = previous && keepsLease ? previous.lease : request.lease;
    const keptMs = keepsDeadline ? previous?.expiresAtMs : undefined;
    const expiresAtMs = keptMs ?? (ttlMs > 0 ? this.#timeMs + ttlMs : undefined);
    this.#state.keys.put(space, key, value, lease, expiresAtMs);
    this.hasPut = true;
    const shown = wantsPrevious ? this.#shown(previous) : undefined;
    return { type: 'put', revision: this.#revision, previous: shown };
  }

  delete({ key, wantsPrevious }: DeleteRequest): ResponseOf<'delete'> {
    const previous = wantsPrevious ? this.#shown(this.#find(key)?.copy()) : undefined;
    const deleted = this.#state.keys.delete(this.#caller.space, key);
    return { type: 'delete', deleted, revision: this.#revision, previous };
  }

  get #revision(): number {
    return this.#keys.working.revision;
  }

  *#deleteRange({ range, wantsPrevious }: DeleteRangeRequest): Work<ResponseOf<'deleteRange'>> {
    const previous: KeyValue[] = [];
    const count = yield* deleteIn(this.#state.keys, this.#caller.space, range, (stored) => {
      if (wantsPrevious) previous.push(this.#budget.spend(stored.copy()));
      return true;
    });
    return { type: 'deleteRange', count, revision: this.#revision, previous };
  }

  *#txn(txn: TxnRequest, { succeeded, nested }: Path): Work<ResponseOf<'txn'>> {
    const responses: OperationResponse[] = [];
    for (const [at, operation] of (succeeded ? txn.success : txn.failure).entries())
      responses.push(yield* this.run(operation, nested[at]));
    return { type: 'txn', succeeded, responses, revision: this.#revision };
  }

  *#pathOf({ conditions, success, failure }: TxnRequest): Work<Path> {
    let succeeded = true;
    for (const condition of conditions) succeeded &&= yield* this.#holds(condition);
    const nested: (Path | undefined)[] = [];
    for (const each of succeeded ? success : failure)
      nested.push(each.type === 'txn' ? yield* this.#pathOf(each) : undefined);
    return { succeeded, nested };
  }

  *#holds(condition: Condition): Work<boolean> {
    let verdict: boolean | undefined;
    yield* walk(this.#keys.working, this.#caller.space, condition.range, false, (entry) => {
      verdict = satisfies(entry, condition);
      return verdict;
    });
    return verdict ?? (condition.subject !== 'value' && satisfies(undefined, condition));
  }

  /** Even if this transaction has just deleted the key: the next in line is about to get it. */
  #checkNotLock(key: ByteString): void {
    if (this.#state.locks.get(this.#caller.space, key))
      throw new KeelsonError('LOCK_CONFLICT', `The key ${quoted(key)} is a lock that is held`);
  }

  #find(key: ByteString): StoredKey | undefined {
    return this.#keys.working.find(this.#caller.space, key);
  }

  #shown(entry: KeyValue | undefined): KeyValue | undefined {
    return entry && this.#budget.spend(entry);
  }
}

function sumOf(key: ByteString, stored: string, amount: string): number {
  const before = COUNTER.test(stored) ? Number(stored) : Number.NaN;
  const sum = before + Number(amount);
  if ([before, Number(amount), sum].every(Number.isSafeInteger)) return sum;
  const problem = Number.isSafeInteger(before)
    ? `Adding ${amount} would take ${quoted(key)} from ${before} out of the safe integers`
    : `The key ${quoted(key)} does not hold a safe integer in decimal, so nothing can be added to it`;
  throw new KeelsonError('INVALID_REQUEST', problem);
}

/** In keys, beside those that it walks through. A read of the past may follow a key through the whole history. */
function costOf(operation: Operation): number {
  const count = operation.type === 'get' ? operation.keys.length : 1;
  return count + ('revision' in operation && operation.revision > 0 ? PAST_READ_COST : 0);
}

function satisfies(entry: KeyValue | undefined, condition: Condition): boolean {
  const [actual, given] = operandsOf(entry, condition);
  const { relation } = condition;
  if (relation === 'less') return actual < given;
  if (relation === 'greater') return actual > given;
  return (actual === given) === (relation === 'equal');
}

type Operand = string | number | bigint;

function operandsOf(
  entry: KeyValue | undefined,
  { subject, value, number, lease }: Condition,
): [Operand, Operand] {
  if (subject === 'value') return [entry?.value ?? '', value];
  if (subject === 'lease') return [BigInt(entry?.lease ?? NO_LEASE), BigInt(lease)];
  return [entry?.[subject] ?? 0, number];
}
