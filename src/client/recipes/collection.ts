import { type ByteString, toText } from '../../base/byte-string.ts';
import { KeelsonError, messageOf } from '../../base/errors.ts';
import type { WaitOptions } from '../../base/wait.ts';
import { type Bytes, bytesArgument, invalidArgument } from '../arguments.ts';
import type { Entry } from '../keys/entry.ts';
import type {
  ConditionalPutOptions,
  DeleteResult,
  KeyValueClient,
  PutResult,
  WriteResult,
} from '../keys/key-value-client.ts';
import type { ScanOptions } from '../keys/scan.ts';
import type { Range, WatchTarget } from '../keys/targets.ts';
import { checkOptions, type OptionNames, WAIT_OPTIONS } from '../option-names.ts';
import { type PutOptions, READ_OPTIONS, type ReadOptions } from '../options.ts';
import type { WatchEvent, WatchOptions } from '../watch/events.ts';
import { describeIssues, type StandardSchema } from './standard-schema.ts';
import type { Updater } from './update.ts';

/** An entry whose value has been parsed and checked. Its key is without the collection's prefix. */
export interface Item<Value>
  extends Pick<Entry, 'key' | 'revision' | 'createRevision' | 'version' | 'lease' | 'expiresAtMs'> {
  /** The parsed JSON, or with a schema, what that makes of it. */
  readonly value: Value;
}

/** An item of a collection was written, or was deleted. */
export type ItemEvent<Value> = { readonly key: string; readonly revision: number } & (
  | { readonly type: 'put'; readonly entry: Item<Value> }
  | { readonly type: 'delete'; readonly entry: undefined }
);

/** The items of a collection, in byte order of their keys. */
export interface ItemScan<Value> extends AsyncIterable<Item<Value>> {
  /** Reads all that is left. */
  toArray(): Promise<Item<Value>[]>;
}

/** The changes to a collection, in revision order. */
export interface ItemWatcher<Value>
  extends AsyncIterableIterator<ItemEvent<Value>>,
    AsyncDisposable {
  /** Ends the iteration. Idempotent. */
  close(): Promise<void>;
}

/** The options of a collection's `scan`. */
type ItemScanOptions = Omit<ScanOptions, 'keysOnly'>;
/** The options of a collection's `watch`. */
type ItemWatchOptions = Omit<WatchOptions, 'previous' | 'progressMs'>;

const SCAN_OPTIONS: OptionNames<ItemScanOptions> = { limit: true, reverse: true, ...READ_OPTIONS };
const WATCH_OPTIONS: OptionNames<ItemWatchOptions> = {
  fromRevision: true,
  initial: true,
  bufferEvents: true,
  ...WAIT_OPTIONS,
};
const ALL: Range = { prefix: '' };

/** JSON values under a prefix. With a schema, each is checked as it is written and as it is read. */
export class Collection<Value = unknown, Input = Value> {
  readonly #keys: KeyValueClient;
  /** The whole key, as the command and the console show it. */
  readonly #storedKey: (key: ByteString) => ByteString;
  readonly #schema: StandardSchema<Input, Value> | undefined;

  /** @internal */
  constructor(
    keys: KeyValueClient,
    storedKey: (key: ByteString) => ByteString,
    schema?: StandardSchema<Input, Value>,
  ) {
    if (schema !== undefined && typeof schema?.['~standard']?.validate !== 'function')
      throw invalidArgument('The schema must be a Standard Schema, such as one of zod or valibot');
    this.#keys = keys;
    this.#storedKey = storedKey;
    this.#schema = schema;
  }

  /** Fails with `INVALID_REQUEST`, which names the key, if what is stored does not fit. */
  async get(key: Bytes, options: ReadOptions = {}): Promise<Item<Value> | undefined> {
    const entry = await this.#keys.get(key, options);
    return entry && this.#read(entry);
  }

  /** Gives the items in the order of the keys, with `undefined` for an absent one. */
  async getMany(
    keys: readonly Bytes[],
    options: ReadOptions = {},
  ): Promise<(Item<Value> | undefined)[]> {
    const entries = await this.#keys.getMany(keys, options);
    return Promise.all(entries.map((entry) => entry && this.#read(entry)));
  }

  /** With `ifAbsent`, stores the value only if there is no such key. */
  put(key: Bytes, value: Input, options: ConditionalPutOptions): Promise<WriteResult>;
  /** Stores the value as JSON. One that does not fit the schema fails with `INVALID_REQUEST`. */
  put(key: Bytes, value: Input, options?: PutOptions): Promise<PutResult>;
  async put(key: Bytes, value: Input, options: PutOptions = {}): Promise<PutResult> {
    return this.#keys.put(key, await this.#written(key, value), options);
  }

  /** As the client's `update`. */
  async update(
    key: Bytes,
    updater: Updater<Item<Value>, Input>,
    options: PutOptions = {},
  ): Promise<WriteResult> {
    const onText: Updater = async (entry) => {
      const value = await updater(entry && (await this.#read(entry)));
      if (value === undefined) return undefined;
      return value === null ? null : this.#written(key, value);
    };
    return this.#keys.update(key, typeof updater === 'function' ? onText : updater, options);
  }

  /** Deletes one item, without reading it. */
  delete(key: Bytes, options: WaitOptions = {}): Promise<DeleteResult> {
    return this.#keys.delete(key, options);
  }

  /** How many items a range holds, by default the whole collection. */
  count(keys: Range = ALL, options: ReadOptions = {}): Promise<number> {
    return this.#keys.count(keys, options);
  }

  /** Reads the items of a range, by default the whole collection. */
  scan(keys: Range = ALL, options: ItemScanOptions = {}): ItemScan<Value> {
    checkOptions('collection.scan', options, SCAN_OPTIONS);
    const { limit, reverse, consistency, revision, signal, timeoutMs } = options;
    const items = this.#readEach(
      this.#keys.scan(keys, { limit, reverse, consistency, revision, signal, timeoutMs }),
    );
    const toArray = async (): Promise<Item<Value>[]> => {
      const all: Item<Value>[] = [];
      for await (const item of items) all.push(item);
      return all;
    };
    return { [Symbol.asyncIterator]: () => items, toArray };
  }

  /** Follows the changes to some items, by default all. A value that does not fit ends it with an error. */
  async watch(
    target: WatchTarget = ALL,
    options: ItemWatchOptions = {},
  ): Promise<ItemWatcher<Value>> {
    checkOptions('collection.watch', options, WATCH_OPTIONS);
    const { fromRevision, initial, bufferEvents, signal, timeoutMs } = options;
    const watcher = await this.#keys.watch(target, {
      fromRevision,
      initial,
      bufferEvents,
      signal,
      timeoutMs,
    });
    const events = this.#readEvents(watcher);
    const close = (): Promise<void> => watcher.close();
    const items: ItemWatcher<Value> = {
      next: () => events.next(),
      return: () => close().then(() => events.return()),
      close,
      [Symbol.asyncDispose]: close,
      [Symbol.asyncIterator]: () => items,
    };
    return items;
  }

  async *#readEach(entries: AsyncIterable<Entry>): AsyncGenerator<Item<Value>, void> {
    for await (const entry of entries) yield this.#read(entry);
  }

  async *#readEvents(events: AsyncIterable<WatchEvent>): AsyncGenerator<ItemEvent<Value>, void> {
    for await (const { key, revision, entry } of events)
      yield entry
        ? { type: 'put', key, revision, entry: await this.#read(entry) }
        : { type: 'delete', key, revision, entry };
  }

  async #read(entry: Entry): Promise<Item<Value>> {
    const { key, revision, createRevision, version, lease, expiresAtMs } = entry;
    const value = await this.#parse(`The stored value of ${this.#nameOf(key)}`, entry.text());
    return { key, value, revision, createRevision, version, lease, expiresAtMs };
  }

  /** What is checked is the JSON, so nothing is written that could not be read back. */
  async #written(key: Bytes, value: Input): Promise<string> {
    const subject = `The new value of ${this.#nameOf(key)}`;
    const text = attempted(subject, 'cannot be JSON', () => JSON.stringify(value));
    if (text === undefined)
      throw invalidArgument(`${subject} is ${typeof value}, which JSON cannot represent`);
    if (this.#schema) await this.#parse(subject, text);
    return text;
  }

  async #parse(subject: string, text: string): Promise<Value> {
    const parsed = attempted(subject, 'is not JSON', () => JSON.parse(text));
    if (!this.#schema) return parsed;
    const verdict = await this.#schema['~standard'].validate(parsed);
    if (!verdict.issues) return verdict.value;
    const problem = `${subject} does not fit the schema: ${describeIssues(verdict.issues)}`;
    throw new KeelsonError('INVALID_REQUEST', problem, { cause: verdict.issues });
  }

  #nameOf(key: Bytes): string {
    return JSON.stringify(toText(this.#storedKey(bytesArgument('key', key))));
  }
}

function attempted<Result>(subject: string, problem: string, work: () => Result): Result {
  try {
    return work();
  } catch (cause) {
    throw new KeelsonError('INVALID_REQUEST', `${subject} ${problem}: ${messageOf(cause)}`, {
      cause,
    });
  }
}
