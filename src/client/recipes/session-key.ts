import { type ByteString, toText } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import { FOREVER, patiently, type WaitOptions } from '../../base/wait.ts';
import type { Bytes } from '../arguments.ts';
import type { Scope } from '../calls/scope.ts';
import { fenceOf } from '../coordination/fence.ts';
import { Release } from '../coordination/release.ts';
import type { Session } from '../coordination/session.ts';
import { type Entry, plainBytes } from '../keys/entry.ts';
import {
  type Condition,
  type Operation,
  type OperationResult,
  type Txn,
  type TxnResult,
  txnRequest,
  txnResult,
} from '../keys/txn.ts';
import { abortWith, hasCode, ignore, persist } from './persist.ts';

export function entryIn(result: OperationResult | undefined): Entry | undefined {
  return result?.type === 'get' ? result.entry : undefined;
}

/**
 * A key that a recipe holds on the client's session, from its first write to its removal. No write
 * of it is given up while the session lives, since one that applied late would leave the key behind.
 */
export class SessionKey {
  readonly key: Uint8Array;
  readonly isAbsent: Condition;
  readonly put: Operation;
  readonly #scope: Scope;
  readonly #session: Session;
  readonly #name: string;
  readonly #isOwn: Condition;
  readonly #ended = new AbortController();
  readonly #unlink: () => void;
  readonly #removal: Release<boolean>;
  #writing: Promise<unknown> = Promise.resolve();

  static async prepare(
    scope: Scope,
    key: ByteString,
    value: Bytes,
    signal: AbortSignal,
  ): Promise<SessionKey> {
    const session = await scope.session({ ...FOREVER, signal });
    signal.throwIfAborted();
    return new SessionKey(scope, session, key, value);
  }

  private constructor(scope: Scope, session: Session, key: ByteString, value: Bytes) {
    this.key = plainBytes(key);
    this.isAbsent = { key: this.key, exists: false };
    this.put = { put: this.key, value, lease: session };
    this.#scope = scope;
    this.#session = session;
    this.#name = JSON.stringify(toText(key));
    this.#removal = new Release(scope.context.platform.clock, this.#name);
    this.#isOwn = { key: this.key, value, lease: session.id };
    this.#unlink = abortWith(session.signal, this.#ended);
  }

  /** Aborts when the session ends, or the key is given up. */
  get signal(): AbortSignal {
    // Reading the session's signal is what makes it look at the clock.
    void this.#session.signal;
    return this.#ended.signal;
  }

  /** A removal is under way, or has succeeded. Later ones then only share its outcome. */
  get isRemoving(): boolean {
    return this.#removal.hasBegun;
  }

  /** `txn` must do no harm if it applies twice. Fails with `SESSION_EXPIRED` if the session ends first. */
  write(txn: Txn): Promise<TxnResult> {
    const writing = persist(this.#scope, this.#session.signal, async (signal) => {
      try {
        return txnResult(await this.#scope.call(txnRequest(txn), { ...FOREVER, signal }));
      } catch (error) {
        if (hasCode(error, 'UNKNOWN_LEASE')) this.#session.lose(error.message);
        throw error;
      }
    });
    this.#writing = writing.catch(ignore);
    return writing;
  }

  /** A condition that holds for as long as the key that this revision created is there. */
  fence(createRevision: number): Condition {
    const fence = fenceOf(this.key, createRevision);
    this.#scope.context.channel.histories?.bind(fence);
    return fence;
  }

  /**
   * Deletes the key, or runs `instead`, if it is still this one's. False if it was not, or if the
   * session ended first and takes the key with it. If the caller stops waiting, the removal goes on.
   */
  remove(
    options: WaitOptions = {},
    instead: readonly Operation[] = [{ delete: this.key }],
  ): Promise<boolean> {
    this.#unlink();
    this.#ended.abort(new KeelsonError('LOCK_LOST', `${this.#name} is no longer held`));
    return this.#removal.run(patiently(options), () => this.#remove(instead));
  }

  async #remove(operations: readonly Operation[]): Promise<boolean> {
    await this.#writing;
    try {
      return (await this.write({ if: [this.#isOwn], do: operations })).succeeded;
    } catch (error) {
      if (this.#session.signal.aborted || hasCode(error, 'CLOSED', 'UNKNOWN_USER')) return false;
      throw error;
    }
  }
}
