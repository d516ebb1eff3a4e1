import { MAX_TTL_MS } from '../../protocol/limits.ts';
import { type Bytes, invalidArgument, textArgument } from '../arguments.ts';
import type { Keyspace } from '../keyspace.ts';
import { checkOptions } from '../option-names.ts';

/** Few enough that long keys still fit in one request. */
const KEYS_PER_READ = 128;

/** The options of a `KeelsonStore`. */
export interface KeelsonStoreOptions {
  /** What all of its keys begin with, and all that `clear` can delete. `keyv/` by default. */
  readonly prefix?: string | undefined;
}

/**
 * A storage adapter for Keyv 5 and 6: `new Keyv(new KeelsonStore(kv))`. Give each Keyv one of its
 * own. It never closes the client.
 */
export class KeelsonStore {
  /** Keyv 5 sets this. Keyv 6 puts its namespace in the keys. */
  namespace: string | undefined;
  /** Keyv 5 offers `iterator` only for a dialect on its own list. */
  readonly opts: Record<string, unknown> = { dialect: 'etcd', url: '' };
  readonly #kv: Keyspace;
  readonly #prefix: string;

  /** Takes a client, or a prefixed view of one. */
  constructor(kv: Keyspace, options: KeelsonStoreOptions = {}) {
    if (typeof kv?.prefixed !== 'function')
      throw invalidArgument(
        'KeelsonStore takes a client, as `await connect()` or `await open()` gives',
      );
    const { prefix = 'keyv/' } = checkOptions('KeelsonStore', options, { prefix: true });
    if (textArgument('prefix', prefix) === '')
      throw invalidArgument('The prefix is empty, so clear() could delete every key of the store');
    this.#kv = kv;
    this.#prefix = prefix;
  }

  /** Keyv gives and takes serialized text, whatever type it names. */
  async get<Value = string>(key: string): Promise<Value | undefined> {
    return (await this.#kv.get(this.#folder + key))?.text() as Value | undefined;
  }

  /** Gives the values in the order of the keys, with `undefined` for an absent one. */
  async getMany<Value = string>(keys: readonly string[]): Promise<(Value | undefined)[]> {
    const values: (Value | undefined)[] = [];
    for (let start = 0; start < keys.length; start += KEYS_PER_READ) {
      const some = keys.slice(start, start + KEYS_PER_READ).map((key) => this.#folder + key);
      for (const entry of await this.#kv.getMany(some))
        values.push(entry?.text() as Value | undefined);
    }
    return values;
  }

  /** Whether there is such a key. */
  async has(key: string): Promise<boolean> {
    return (await this.get(key)) !== undefined;
  }

  /** The store itself deletes the key after `ttlMs`, so one that is never read again takes no room. */
  async set(key: string, value: Bytes, ttlMs?: number): Promise<boolean> {
    if (typeof ttlMs === 'number' && ttlMs < 0) await this.delete(key);
    else {
      const expires = ttlMs && ttlMs <= MAX_TTL_MS;
      await this.#kv.put(this.#folder + key, value, {
        ttlMs: expires ? Math.ceil(ttlMs) : undefined,
      });
    }
    return true;
  }

  /** False if there was no such key. */
  async delete(key: string): Promise<boolean> {
    return (await this.#kv.delete(this.#folder + key)).deleted;
  }

  /** Deletes every key under its prefix and namespace. */
  async clear(): Promise<void> {
    await this.#kv.deleteRange({ prefix: this.#folder });
  }

  /** Each key and its value, in byte order. */
  async *iterator<Value = string>(): AsyncGenerator<[string, Awaited<Value>], void> {
    const prefix = this.#folder;
    for await (const entry of this.#kv.scan({ prefix }))
      yield [entry.key.slice(prefix.length), entry.text() as Awaited<Value>];
  }

  /** Keyv listens for errors here. There are none to tell, since each is thrown by its call. */
  on(): this {
    return this;
  }

  /** A slash in a namespace is escaped, so that clearing `a` leaves `a/b` alone. */
  get #folder(): string {
    return this.namespace ? `${this.#prefix}${encodeURIComponent(this.namespace)}/` : this.#prefix;
  }
}
