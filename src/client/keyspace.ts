import type { ByteString } from '../base/byte-string.ts';
import type { WaitOptions } from '../base/wait.ts';
import { keyRange } from '../protocol/ranges.ts';
import { type Bytes, bytesArgument, invalidArgument } from './arguments.ts';
import type { Scope } from './calls/scope.ts';
import { Leases } from './coordination/leases.ts';
import { Election, type Lock, type LockStatus, listLocks, takeLock } from './coordination/locks.ts';
import type { Session } from './coordination/session.ts';
import { plainBytes } from './keys/entry.ts';
import { KeyValueClient } from './keys/key-value-client.ts';
import { selectionArgument, type WatchTarget } from './keys/targets.ts';
import { waitOptions } from './option-names.ts';
import { Announcement } from './recipes/announcement.ts';
import { Collection } from './recipes/collection.ts';
import { type LockSet, lockAll } from './recipes/lock-set.ts';
import { Mirror, type MirrorOptions } from './recipes/mirror.ts';
import { PrefixedScope } from './recipes/prefixed-scope.ts';
import { WorkQueue } from './recipes/queue.ts';
import { Semaphore, type SemaphoreOptions } from './recipes/semaphore.ts';
import type { StandardSchema } from './recipes/standard-schema.ts';

/** Keys, leases, locks and recipes: all of a client's, or those under a prefix. */
export abstract class Keyspace extends KeyValueClient {
  /** Grants and lists leases. */
  readonly leases: Leases = new Leases(() => this.scope);

  /** The client's session. It is opened when it is first needed, and again after a loss. */
  session(options: WaitOptions = {}): Promise<Session> {
    return this.scope.session(waitOptions('session', options));
  }

  /**
   * Waits for a lock, in order of arrival, and without limit unless `timeoutMs` is given. It is not
   * reentrant. Fails with `ABORTED` if the wait is cut short.
   */
  lock(key: Bytes, options: WaitOptions = {}): Promise<Lock> {
    return takeLock(this.scope, key, true, waitOptions('lock', options)) as Promise<Lock>;
  }

  /** Resolves to `undefined` if someone holds the lock. */
  tryLock(key: Bytes, options: WaitOptions = {}): Promise<Lock | undefined> {
    return takeLock(this.scope, key, false, waitOptions('tryLock', options));
  }

  /** Runs `work` under a lock, and releases it however that ends. */
  async withLock<Value>(
    key: Bytes,
    work: (lock: Lock) => Value | Promise<Value>,
    options: WaitOptions = {},
  ): Promise<Value> {
    if (typeof work !== 'function')
      throw invalidArgument(`withLock takes a key and then a function, not ${typeof work}`);
    const lock = (await takeLock(this.scope, key, true, waitOptions('withLock', options))) as Lock;
    try {
      return await work(lock);
    } finally {
      // A release that is slow goes on by itself, and must not hide what `work` came to.
      await lock.release().catch(() => {});
    }
  }

  /** The locks and elections that are held in this namespace. */
  locks(options: WaitOptions = {}): Promise<LockStatus[]> {
    return listLocks(this.scope, waitOptions('locks', options));
  }

  /** The election of this name. Nothing is sent until one of its methods is called. */
  election(name: Bytes): Election {
    return new Election(this.scope, name);
  }

  /**
   * Waits for several locks, with no risk of deadlock against another `lockAll`. It waits without
   * limit unless `timeoutMs` is given, and holds none if it fails.
   */
  lockAll(keys: readonly Bytes[], options: WaitOptions = {}): Promise<LockSet> {
    return lockAll(this.scope, keys, waitOptions('lockAll', options));
  }

  /** Lets up to `permits` holders in at once. */
  semaphore(name: Bytes, options: SemaphoreOptions): Semaphore {
    return new Semaphore(() => this.scope, name, options);
  }

  /** A queue of jobs, each of which is delivered at least once. */
  queue(name: Bytes): WorkQueue {
    return new WorkQueue(() => this.scope, name);
  }

  /** Keeps a copy of some keys in this process, until it is closed. It is whole once this resolves. */
  async mirror(target: WatchTarget, options: MirrorOptions = {}): Promise<Mirror> {
    return Mirror.open(this.scope, selectionArgument(target), options);
  }

  /** Sets a key for as long as this client lives, or until the announcement is closed. */
  async announce(key: Bytes, value: Bytes, options: WaitOptions = {}): Promise<Announcement> {
    return Announcement.open(
      this.scope,
      bytesArgument('key', key),
      plainBytes(bytesArgument('value', value)),
      waitOptions('announce', options),
    );
  }

  /** The same calls, on the keys under a prefix. It shares the client's session, and needs no closing. */
  prefixed(prefix: Bytes): Keyspace {
    return new Prefixed(() => this.scope, bytesArgument('prefix', prefix));
  }

  /** JSON values under a prefix, which `schema` checks if it is given. */
  collection<Value = unknown, Input = Value>(
    prefix: Bytes,
    schema?: StandardSchema<Input, Value>,
  ): Collection<Value, Input> {
    const start = bytesArgument('prefix', prefix);
    const storedKey = (key: ByteString): ByteString =>
      this.scope.storedRange(keyRange((start + key) as ByteString)).start;
    return new Collection(this.prefixed(prefix), storedKey, schema);
  }
}

class Prefixed extends Keyspace {
  readonly #outer: () => Scope;
  readonly #prefix: ByteString;
  #scope: PrefixedScope | undefined;

  constructor(outer: () => Scope, prefix: ByteString) {
    super();
    this.#outer = outer;
    this.#prefix = prefix;
  }

  /** It follows the client from one login to the next. */
  protected override get scope(): Scope {
    const outer = this.#outer();
    if (this.#scope?.outer !== outer) this.#scope = new PrefixedScope(outer, this.#prefix);
    return this.#scope;
  }
}
