import type { ByteString } from '../../base/byte-string.ts';
import { KeelsonError, messageOf } from '../../base/errors.ts';
import type { WaitOptions } from '../../base/wait.ts';
import { type RequestOf, type ResponseOf, scanRequest } from '../../protocol/requests.ts';
import {
  type Bytes,
  bytesArgument,
  consistencyArgument,
  countArgument,
  invalidArgument,
} from '../arguments.ts';
import type { Scope } from '../calls/scope.ts';
import { checkOptions, type OptionNames, WAIT_OPTIONS, waitOptions } from '../option-names.ts';
import { PUT_OPTIONS, type PutOptions, READ_OPTIONS, type ReadOptions } from '../options.ts';
import { type Updater, update } from '../recipes/update.ts';
import type { ProgressEvent, WatchEvent, WatchOptions } from '../watch/events.ts';
import { Watcher } from '../watch/watcher.ts';
import { Entry, valueIn } from './entry.ts';
import { Scan, type ScanOptions, shardsOf } from './scan.ts';
import { type Range, rangeArgument, selectionArgument, type WatchTarget } from './targets.ts';
import { putOf, type Txn, type TxnResult, txnRequest, txnResult } from './txn.ts';

/** What `put` resolves to. */
export interface PutResult {
  /** The store's revision after the call. */
  readonly revision: number;
}

/** The result of a call that may leave its key as it is. */
export interface WriteResult extends PutResult {
  /** False if the call left the key as it was. */
  readonly written: boolean;
}

/** The options of a `put` that writes only a new key. */
export interface ConditionalPutOptions extends PutOptions {
  /** Write only if there is no such key. */
  readonly ifAbsent: boolean;
}

/** What `increment` resolves to. */
export interface IncrementResult extends PutResult {
  /** The sum. */
  readonly value: number;
}

/** What `delete` resolves to. */
export interface DeleteResult extends PutResult {
  /** False if there was no such key. */
  readonly deleted: boolean;
}

/** What `deleteRange` resolves to. */
export interface DeleteRangeResult extends PutResult {
  /** How many keys there were. */
  readonly deleted: number;
}

type AnyPutOptions = Partial<ConditionalPutOptions>;

/** What `compareAndSwap` resolves to. */
export interface CompareAndSwapResult extends PutResult {
  /** False if the key was not as expected, and nothing was written. */
  readonly swapped: boolean;
}

const ANY_PUT_OPTIONS: OptionNames<AnyPutOptions> = { ifAbsent: true, ...PUT_OPTIONS };
const SCAN_OPTIONS: OptionNames<ScanOptions> = {
  limit: true,
  reverse: true,
  keysOnly: true,
  ...READ_OPTIONS,
};
const WATCH_OPTIONS: OptionNames<WatchOptions> = {
  fromRevision: true,
  initial: true,
  previous: true,
  progressMs: true,
  bufferEvents: true,
  ...WAIT_OPTIONS,
};
const NO_OPTIONS = {};
const toPutResult = ({ revision }: ResponseOf<'put'>): PutResult => ({ revision });
const toEntry = ({ found }: ResponseOf<'get'>): Entry | undefined =>
  found[0] && new Entry(found[0]);

/** The part of a client that reads and writes keys. */
export abstract class KeyValueClient {
  /** @internal */
  protected abstract get scope(): Scope;

  /** With `ifAbsent`, sets a key only if there is none. */
  put(key: Bytes, value: Bytes, options: ConditionalPutOptions): Promise<WriteResult>;
  /** Sets a key. Resolves once a majority of the voters has flushed the write. */
  put(key: Bytes, value: Bytes, options?: PutOptions): Promise<PutResult>;
  put(key: Bytes, value: Bytes, options: AnyPutOptions = NO_OPTIONS): Promise<PutResult> {
    // This and `get` are not `async`, to spare the hottest calls a promise each.
    try {
      if (options !== NO_OPTIONS) {
        const { ifAbsent } = checkOptions('put', options, ANY_PUT_OPTIONS);
        if (ifAbsent !== undefined) return putIf(this.scope, putOf(key, value, options), options);
      }
      return this.scope.map(putOf(key, value, options), options, toPutResult);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Reads a key. Resolves to `undefined` if there is none. */
  get(key: Bytes, options: ReadOptions = NO_OPTIONS): Promise<Entry | undefined> {
    try {
      if (options !== NO_OPTIONS) checkOptions('get', options, READ_OPTIONS);
      const request = getRequest([keyArgument(key)], options);
      const found = this.scope.peek(request, options);
      if (found === 'later') return this.scope.map(request, options, toEntry);
      return Promise.resolve(found && new Entry(found, valueIn(found)));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Reads several keys at one revision. The result has a place for each key, in order. */
  async getMany(keys: readonly Bytes[], options: ReadOptions = {}): Promise<(Entry | undefined)[]> {
    checkOptions('getMany', options, READ_OPTIONS);
    if (!Array.isArray(keys)) throw invalidArgument('getMany takes an array of keys');
    const request = getRequest(Array.from(keys, keyArgument), options);
    const { found } = await this.scope.call(request, options);
    const byKey = new Map(found.map((stored) => [stored.key, stored]));
    return request.keys.map((key) => byKey.get(key)).map((stored) => stored && new Entry(stored));
  }

  /** Removes a key, if there is one. */
  async delete(key: Bytes, options: WaitOptions = {}): Promise<DeleteResult> {
    const { deleted, revision } = await this.scope.call(
      { type: 'delete', key: bytesArgument('key', key), wantsPrevious: false },
      waitOptions('delete', options),
    );
    return { deleted, revision };
  }

  /** Removes every key in a range, in one revision. */
  async deleteRange(keys: Range, options: WaitOptions = {}): Promise<DeleteRangeResult> {
    waitOptions('deleteRange', options);
    const [{ scope }, range] = [this, rangeArgument(keys)];
    const outcomes = await Promise.allSettled(
      shardsOf(scope, range).map((shard) =>
        scope.call({ type: 'deleteRange', range, wantsPrevious: false, shard }, options),
      ),
    );
    const answers = outcomes.flatMap((each) => (each.status === 'fulfilled' ? [each.value] : []));
    const failures = outcomes.flatMap((each) => (each.status === 'rejected' ? [each.reason] : []));
    const deleted = answers.reduce((sum, { count }) => sum + count, 0);
    if (failures.length > 0) throw failureOfDelete(failures, deleted);
    return { deleted, revision: Math.max(...answers.map(({ revision }) => revision)) };
  }

  /** Sets a key only if its value is `expected`, or with `undefined`, only if it is absent. */
  async compareAndSwap(
    key: Bytes,
    expected: Bytes | undefined,
    value: Bytes,
    options: PutOptions = {},
  ): Promise<CompareAndSwapResult> {
    checkOptions('compareAndSwap', options, PUT_OPTIONS);
    const put = putOf(key, value, options);
    const before = expected === undefined ? undefined : bytesArgument('expected value', expected);
    const { swapped, revision } = await this.scope.call(swapRequest(put, before), options);
    return { swapped, revision };
  }

  /**
   * Adds a whole number, which may be negative, to the one that a key holds as decimal text. An absent
   * key counts as 0. `ttlMs` and `lease` are for a key that this creates; one that exists keeps its own.
   */
  async increment(key: Bytes, amount = 1, options: PutOptions = {}): Promise<IncrementResult> {
    checkOptions('increment', options, PUT_OPTIONS);
    if (!Number.isSafeInteger(amount)) {
      const given = typeof amount === 'number' ? amount : `a value of type ${typeof amount}`;
      throw invalidArgument(`The amount must be a safe integer, not ${given}`);
    }
    const { key: counter, lease, ttlMs } = putOf(key, '', options);
    const { value, revision } = await this.scope.call(
      { type: 'increment', key: counter, amount: String(amount), lease, ttlMs },
      options,
    );
    return { value, revision };
  }

  /**
   * Replaces a key's value with what `updater` makes of it. If another write comes between, `updater`
   * is called again, for as long as that takes unless `timeoutMs` is given. `ttlMs` and `lease` are
   * for a key that this creates; one that exists keeps its own.
   */
  async update(key: Bytes, updater: Updater, options: PutOptions = {}): Promise<WriteResult> {
    return update(
      this.scope,
      keyArgument(key),
      updater,
      checkOptions('update', options, PUT_OPTIONS),
    );
  }

  /** Tests conditions, and then runs one of two lists of operations, all as one step. */
  async txn(txn: Txn, options: WaitOptions = {}): Promise<TxnResult> {
    return txnResult(await this.scope.call(txnRequest(txn), waitOptions('txn', options)));
  }

  /** The keys of a range in byte order, fetched a page at a time, all at one revision. */
  scan(keys: Range, options: ScanOptions = {}): Scan {
    return new Scan(this.scope, rangeArgument(keys), checkOptions('scan', options, SCAN_OPTIONS));
  }

  /** How many keys a range holds. */
  async count(keys: Range, options: ReadOptions = {}): Promise<number> {
    checkOptions('count', options, READ_OPTIONS);
    const [{ scope }, range] = [this, rangeArgument(keys)];
    const fields = {
      countOnly: true,
      consistency: consistencyArgument(options.consistency),
      revision: countArgument('revision', options.revision),
    };
    const answers = await Promise.all(
      shardsOf(scope, range, options.revision).map((shard) =>
        scope.call(scanRequest(range, { ...fields, shard }), options),
      ),
    );
    return answers.reduce((sum, { count }) => sum + count, 0);
  }

  /** With `progressMs`, it also tells of the revision while nothing changes. */
  watch(
    target: WatchTarget,
    options: WatchOptions & { readonly progressMs: number },
  ): Promise<Watcher<WatchEvent | ProgressEvent>>;
  /** Follows the changes to some keys. No change after the call has resolved is missed. An abort ends it. */
  watch(
    target: WatchTarget,
    options?: WatchOptions & { readonly progressMs?: undefined },
  ): Promise<Watcher>;
  async watch(
    target: WatchTarget,
    options: WatchOptions = {},
  ): Promise<Watcher<WatchEvent | ProgressEvent>> {
    checkOptions('watch', options, WATCH_OPTIONS);
    return Watcher.open(this.scope, selectionArgument(target), options);
  }
}

/** One shard's refusal must not pass for that of all, since it says that nothing was deleted. */
function failureOfDelete(failures: readonly KeelsonError[], deleted: number): unknown {
  const cause = failures.find(({ code }) => code === 'OUTCOME_UNKNOWN') ?? failures[0];
  if (deleted === 0) return cause;
  const problem = `Some shards have deleted their keys, ${deleted} in all, and others have failed`;
  return new KeelsonError('OUTCOME_UNKNOWN', `${problem}. ${messageOf(cause)}`, { cause });
}

async function putIf(
  scope: Scope,
  put: RequestOf<'put'>,
  options: AnyPutOptions,
): Promise<WriteResult> {
  if (typeof options.ifAbsent !== 'boolean')
    throw invalidArgument('ifAbsent must be true or false');
  const answer = await scope.call(options.ifAbsent ? swapRequest(put, undefined) : put, options);
  return { revision: answer.revision, written: answer.type === 'put' || answer.swapped };
}

function swapRequest(
  { key, value, lease, ttlMs }: RequestOf<'put'>,
  expected: ByteString | undefined,
): RequestOf<'compareAndSwap'> {
  return { type: 'compareAndSwap', key, expected, value, lease, ttlMs };
}

function getRequest(keys: ByteString[], options: ReadOptions): RequestOf<'get'> {
  return {
    type: 'get',
    keys,
    consistency: consistencyArgument(options.consistency),
    revision: countArgument('revision', options.revision),
  };
}

const keyArgument = (key: Bytes): ByteString => bytesArgument('key', key);
