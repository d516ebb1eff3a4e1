import type { GetRequest } from '../kv/requests.ts';
import type { Consistency } from '../node/consistency.ts';
import type { Platform } from '../platform/platform.ts';
import { checkWaitOptions, DEFAULT_TIMEOUT_MS, type WaitOptions } from '../platform/wait.ts';
import { type Bytes, bytesArgument, consistencyArgument, invalidArgument } from './arguments.ts';
import { Caller } from './caller.ts';
import type { Channel } from './channel.ts';
import { Cluster } from './cluster.ts';
import { Entry } from './entry.ts';

export interface ClientOptions {
  /** How long each call may take, retries included, unless the call says. 5,000 by default. */
  readonly timeoutMs?: number | undefined;
}

export interface ReadOptions extends WaitOptions {
  /** By default the server's level, which is `linearizable` unless it was configured otherwise. */
  readonly consistency?: Consistency | undefined;
}

export interface PutResult {
  /** The store's revision after the call. */
  readonly revision: number;
}

export interface DeleteResult extends PutResult {
  /** False if there was no such key. */
  readonly deleted: boolean;
}

export interface CompareAndSwapResult extends PutResult {
  readonly swapped: boolean;
}

/**
 * Reads and writes the store, embedded or remote. Each call is retried until its deadline, and a
 * write applies once however often it is sent. Get one from `engine.client()` or `connect()`.
 */
export class Client implements AsyncDisposable {
  readonly cluster: Cluster;
  readonly #channel: Channel;
  readonly #caller: Caller;
  readonly #timeoutMs: number;

  /** @internal */
  constructor(channel: Channel, platform: Platform, { timeoutMs }: ClientOptions = {}) {
    checkWaitOptions({ timeoutMs });
    this.#channel = channel;
    this.#timeoutMs = timeoutMs ?? DEFAULT_TIMEOUT_MS;
    this.#caller = new Caller(channel, platform, this.#timeoutMs);
    this.cluster = new Cluster(this.#caller);
  }

  /** Sets a key. Resolves once a majority of the voters has flushed the write. */
  async put(key: Bytes, value: Bytes, options: WaitOptions = {}): Promise<PutResult> {
    const { revision } = await this.#caller.call(
      { type: 'put', key: bytesArgument('key', key), value: bytesArgument('value', value) },
      options,
    );
    return { revision };
  }

  /** Reads a key. Resolves to `undefined` if there is none. */
  async get(key: Bytes, options: ReadOptions = {}): Promise<Entry | undefined> {
    const { found } = await this.#caller.call(getRequest([key], options), options);
    return found[0] && new Entry(found[0]);
  }

  /** Reads several keys at one revision. The result has a place for each key, in order. */
  async getMany(keys: readonly Bytes[], options: ReadOptions = {}): Promise<(Entry | undefined)[]> {
    if (!Array.isArray(keys)) throw invalidArgument('getMany takes an array of keys');
    const request = getRequest(keys, options);
    const { found } = await this.#caller.call(request, options);
    const byKey = new Map(found.map((stored) => [stored.key, stored]));
    return request.keys.map((key) => byKey.get(key)).map((stored) => stored && new Entry(stored));
  }

  /** Removes a key, if there is one. */
  async delete(key: Bytes, options: WaitOptions = {}): Promise<DeleteResult> {
    const { deleted, revision } = await this.#caller.call(
      { type: 'delete', key: bytesArgument('key', key) },
      options,
    );
    return { deleted, revision };
  }

  /** Sets a key only if its value is `expected`, or with `undefined`, only if it is absent. */
  async compareAndSwap(
    key: Bytes,
    expected: Bytes | undefined,
    value: Bytes,
    options: WaitOptions = {},
  ): Promise<CompareAndSwapResult> {
    const { swapped, revision } = await this.#caller.call(
      {
        type: 'compareAndSwap',
        key: bytesArgument('key', key),
        expected: expected === undefined ? undefined : bytesArgument('expected value', expected),
        value: bytesArgument('value', value),
      },
      options,
    );
    return { swapped, revision };
  }

  /** Looks for the leader again, among `endpoints` from now on if they are given. */
  refresh(endpoints?: readonly string[], options: WaitOptions = {}): Promise<void> {
    const { signal, timeoutMs = this.#timeoutMs } = options;
    return this.#channel.refresh(endpoints, { signal, timeoutMs });
  }

  /** Fails the calls that are still waiting, and frees the connection. Idempotent. */
  close(): Promise<void> {
    this.#caller.close();
    return this.#channel.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

function getRequest(keys: readonly Bytes[], options: ReadOptions): GetRequest {
  return {
    type: 'get',
    keys: [...keys].map((key) => bytesArgument('key', key)),
    consistency: consistencyArgument(options.consistency),
  };
}
