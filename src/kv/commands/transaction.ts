import { type ByteString, toText } from '../../base/byte-string.ts';
import { KeelsonError, unreachable } from '../../base/errors.ts';
import type {
  CompareAndSwapRequest,
  Condition,
  DeleteRangeRequest,
  DeleteRequest,
  Operation,
  OperationResponse,
  PutRequest,
  TxnRequest,
} from '../../protocol/generated/keelson_keys.ts';
import { type KeyValue, NO_LEASE, putRequest, type ResponseOf } from '../../protocol/requests.ts';
import type { Caller } from '../state/access.ts';
import type { Keys } from '../state/keys.ts';
import type { State } from '../state/state.ts';
import { Budget, get, scan, treeFor } from './reads.ts';

/** Which branch a transaction takes, and those nested in that branch. */
interface Path {
  readonly succeeded: boolean;
  readonly nested: readonly (Path | undefined)[];
}

export function quoted(key: ByteString): string {
  return JSON.stringify(toText(key).slice(0, 100));
}

/** One caller's operations on keys. What they change gathers in `Keys`, to become one revision. */
export class Transaction {
  readonly #state: State;
  readonly #keys: Keys;
  readonly #caller: Caller;
  readonly #timeMs: number;
  readonly #budget = new Budget();

  constructor(state: State, caller: Caller, timeMs: number) {
    this.#state = state;
    this.#keys = state.keys;
    this.#caller = caller;
    this.#timeMs = timeMs;
  }

  run(operation: Operation, path?: Path): OperationResponse {
    const [keys, { space }] = [this.#keys, this.#caller];
    switch (operation.type) {
      case 'put':
        return this.#put(operation);
      case 'get':
        return get(keys, space, operation, this.#budget);
      case 'scan':
        return scan(treeFor(keys, space, operation), keys.workingRevision, operation, this.#budget);
      case 'delete':
        return this.#delete(operation);
      case 'deleteRange':
        return this.#deleteRange(operation);
      case 'txn':
        return this.#txn(operation, path ?? this.#pathOf(operation));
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
    const swapped = this.#keys.tree(this.#caller.space).get(key)?.value === expected;
    if (swapped) this.#put(putRequest(key, value, lease, ttlMs));
    return { type: 'compareAndSwap', swapped, revision: this.#keys.workingRevision };
  }

  #put(request: PutRequest): ResponseOf<'put'> {
    const { key, ttlMs, keepsValue, keepsLease } = request;
    const { space } = this.#caller;
    const previous = this.#keys.tree(space).get(key);
    if (!previous && (keepsValue || keepsLease))
      throw new KeelsonError('KEY_NOT_FOUND', `There is no key ${quoted(key)}`);
    if (request.lease !== NO_LEASE) this.#state.renewableLeaseFor(this.#caller, request.lease);
    // Even if this transaction has just deleted the key: the next in line is about to get it.
    if (this.#state.locks.get(space, key)) {
      throw new KeelsonError('LOCK_CONFLICT', `The key ${quoted(key)} is a lock that is held`);
    }
    const value = previous && keepsValue ? previous.value : request.value;
    const lease = previous && keepsLease ? previous.lease : request.lease;
    const entry = nextVersion(
      this.#keys,
      previous,
      key,
      value,
      lease,
      ttlMs > 0 ? this.#timeMs + ttlMs : undefined,
    );
    this.#keys.change(space, entry.key, entry, previous);
    return {
      type: 'put',
      revision: entry.revision,
      previous: request.wantsPrevious ? this.#shown(previous) : undefined,
    };
  }

  #delete({ key, wantsPrevious }: DeleteRequest): ResponseOf<'delete'> {
    const previous = this.#keys.tree(this.#caller.space).get(key);
    if (previous) this.#keys.change(this.#caller.space, key, undefined, previous);
    const shown = wantsPrevious ? this.#shown(previous) : undefined;
    return {
      type: 'delete',
      deleted: previous !== undefined,
      revision: this.#keys.workingRevision,
      previous: shown,
    };
  }

  #deleteRange({ range, wantsPrevious }: DeleteRangeRequest): ResponseOf<'deleteRange'> {
    const entries = this.#keys.tree(this.#caller.space).entriesIn(range);
    const previous = wantsPrevious ? entries : [];
    this.#budget.spend(previous);
    for (const entry of entries) this.#keys.change(this.#caller.space, entry.key, undefined, entry);
    return {
      type: 'deleteRange',
      count: entries.length,
      revision: this.#keys.workingRevision,
      previous,
    };
  }

  #txn(txn: TxnRequest, { succeeded, nested }: Path): ResponseOf<'txn'> {
    const responses = (succeeded ? txn.success : txn.failure).map((operation, at) =>
      this.run(operation, nested[at]),
    );
    return { type: 'txn', succeeded, responses, revision: this.#keys.workingRevision };
  }

  #pathOf({ conditions, success, failure }: TxnRequest): Path {
    const succeeded = conditions.every((condition) => this.#holds(condition));
    const nested = (succeeded ? success : failure).map((each) =>
      each.type === 'txn' ? this.#pathOf(each) : undefined,
    );
    return { succeeded, nested };
  }

  #holds(condition: Condition): boolean {
    let verdict: boolean | undefined;
    this.#keys.tree(this.#caller.space).forEachIn(condition.range, false, (entry) => {
      verdict = satisfies(entry, condition);
      return verdict;
    });
    return verdict ?? (condition.subject !== 'value' && satisfies(undefined, condition));
  }

  #shown(entry: KeyValue | undefined): KeyValue | undefined {
    if (entry) this.#budget.spend([entry]);
    return entry;
  }
}

export function nextVersion(
  keys: Keys,
  previous: KeyValue | undefined,
  key: ByteString,
  value: ByteString,
  lease: string,
  expiresAtMs?: number,
): KeyValue {
  const revision = keys.revision + 1;
  const createRevision = previous?.createRevision ?? revision;
  // The older copy of the key is the one that the tree holds.
  return {
    key: previous?.key ?? key,
    value,
    revision,
    createRevision,
    version: (previous?.version ?? 0) + 1,
    lease,
    expiresAtMs,
  };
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
