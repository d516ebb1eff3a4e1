import { inByteOrder, toBytes } from '../../base/byte-string.ts';
import type { WaitOptions } from '../../base/wait.ts';
import { type Bytes, bytesArgument, invalidArgument } from '../arguments.ts';
import type { Scope } from '../calls/scope.ts';
import { type Lock, takeLock } from '../coordination/locks.ts';
import type { Condition } from '../keys/txn.ts';
import { waitOptions } from '../option-names.ts';
import { abortWith, acquire, during, ignore } from './persist.ts';

const MAX_LOCKS_IN_SET = 1000;

/** Several locks that are held together. */
export class LockSet implements AsyncDisposable {
  /** The fencing token of each key, in the order that they were given. */
  readonly tokens: readonly number[];
  /** For each key in that order, a condition for `txn` which holds only while its lock does. */
  readonly fences: readonly Condition[];
  readonly #locks: readonly Lock[];
  readonly #ended: AbortSignal;

  /** @internal */
  constructor(locks: readonly Lock[], ended: AbortSignal) {
    this.tokens = locks.map(({ token }) => token);
    this.fences = locks.map(({ fence }) => fence);
    this.#locks = locks;
    this.#ended = ended;
  }

  /** Aborts when they are released, or any one is lost. The others are still held then. */
  get signal(): AbortSignal {
    // Reading a lock's signal is what makes their session look at the clock.
    void this.#locks[0]?.signal;
    return this.#ended;
  }

  /** Releases them all. Idempotent. */
  async release(options: WaitOptions = {}): Promise<void> {
    const { signal, timeoutMs } = waitOptions('lockSet.release', options);
    await Promise.all(this.#locks.map((lock) => lock.release({ signal, timeoutMs })));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }
}

/** Everyone takes its locks in byte order, so no two can each wait for the other. */
export async function lockAll(
  scope: Scope,
  keys: readonly Bytes[],
  options: WaitOptions,
): Promise<LockSet> {
  if (!Array.isArray(keys) || keys.length === 0 || keys.length > MAX_LOCKS_IN_SET)
    throw invalidArgument(`lockAll takes an array of 1 to ${MAX_LOCKS_IN_SET} keys`);
  const given = Array.from(keys, (key) => bytesArgument('key', key));
  const ordered = [...new Set(given)].sort(inByteOrder);
  const attempt = async (signal: AbortSignal): Promise<LockSet> => {
    const held = new Map<string, Lock>();
    const lost = new AbortController();
    try {
      await during([signal, lost.signal], async (ended) => {
        for (const key of ordered) {
          const lock = (await takeLock(scope, toBytes(key), true, { signal: ended })) as Lock;
          held.set(key, lock);
          abortWith(lock.signal, lost);
        }
      });
      lost.signal.throwIfAborted();
      return new LockSet(
        given.map((key) => held.get(key) as Lock),
        lost.signal,
      );
    } catch (error) {
      // To take a lost one again while holding later ones would break the order.
      for (const lock of held.values()) lock.release().catch(ignore);
      throw error;
    }
  };
  return acquire(scope, options, {
    name: 'Getting the locks',
    waits: true,
    attempt,
    giveBack: (locks) => locks.release(),
  });
}
