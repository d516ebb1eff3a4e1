import type { WaitOptions } from '../../base/wait.ts';
import { MAX_TTL_MS } from '../../protocol/limits.ts';
import { invalidArgument } from '../arguments.ts';
import type { Entry } from '../keys/entry.ts';
import type { Condition } from '../keys/txn.ts';
import { checkOptions, type OptionNames, WAIT_OPTIONS, waitOptions } from '../option-names.ts';
import type { SessionKey } from './session-key.ts';

/** The options of `job.retry`. */
export interface RetryOptions extends WaitOptions {
  /** Keep the job from all takers for this long. Later jobs pass it meanwhile. */
  readonly delayMs?: number | undefined;
}

const RETRY_OPTIONS: OptionNames<RetryOptions> = { delayMs: true, ...WAIT_OPTIONS };

/** A job that has been taken from a queue. It goes back if the taker's session ends before `done`. */
export class Job implements AsyncDisposable {
  /** What `push` gave. It is the same each time that the job is delivered. */
  readonly id: number;
  /** What was pushed, as bytes. `text()` and `json()` decode it. */
  readonly value: Uint8Array;
  /** A condition for `txn`, which holds only while the job is this taker's. */
  readonly fence: Condition;
  readonly #entry: Entry;
  readonly #mark: SessionKey;
  #outcome: 'done' | 'retried' | undefined;

  /** @internal */
  constructor(id: number, entry: Entry, mark: SessionKey, markRevision: number) {
    this.id = id;
    this.value = entry.value;
    this.fence = mark.fence(markRevision);
    this.#entry = entry;
    this.#mark = mark;
  }

  /** Aborts at `done` or `retry`, or when the session is lost. That is before another taker is given the job. */
  get signal(): AbortSignal {
    return this.#mark.signal;
  }

  /** The value as UTF-8 text. */
  text(): string {
    return this.#entry.text();
  }

  /** The value parsed as JSON. Throws a `SyntaxError` if it is not JSON. */
  json<Value = unknown>(): Value {
    return this.#entry.json();
  }

  /** Removes the job from the queue. False if it was no longer this taker's, and may be delivered again. */
  async done(options: WaitOptions = {}): Promise<boolean> {
    const operations = [{ delete: this.#entry.keyBytes }, { delete: this.#mark.key }];
    if (!this.#mark.isRemoving) this.#outcome = 'done';
    const wasOwn = await this.#mark.remove(waitOptions('job.done', options), operations);
    return wasOwn && this.#outcome === 'done';
  }

  /** Puts the job back in its old place, ahead of later ones. It does nothing after `done`. */
  async retry(options: RetryOptions = {}): Promise<void> {
    const { delayMs = 0, signal, timeoutMs } = checkOptions('job.retry', options, RETRY_OPTIONS);
    if (!(typeof delayMs === 'number' && delayMs >= 0 && delayMs <= MAX_TTL_MS))
      throw invalidArgument(`delayMs must be from 0 to ${MAX_TTL_MS}, not ${String(delayMs)}`);
    const delay = [{ put: this.#mark.key, value: 'delayed', ttlMs: Math.ceil(delayMs) }];
    if (!this.#mark.isRemoving) this.#outcome = 'retried';
    await this.#mark.remove({ signal, timeoutMs }, delayMs > 0 ? delay : undefined);
  }

  /** Puts the job back, unless it is done. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.retry();
  }
}
