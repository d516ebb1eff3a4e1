import { type ByteString, toBytes, toText } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import { FOREVER, type WaitOptions } from '../../base/wait.ts';
import { randomHex } from '../../platform/random.ts';
import { prefixRange } from '../../protocol/ranges.ts';
import { NO_LEASE, scanRequest } from '../../protocol/requests.ts';
import { type Bytes, bytesArgument } from '../arguments.ts';
import type { Scope } from '../calls/scope.ts';
import { type Lock, takeLock } from '../coordination/locks.ts';
import { waitOptions } from '../option-names.ts';
import { nextChange } from './changes.ts';
import { folderOf } from './folder.ts';
import { Job } from './job.ts';
import { acquire, countdown, during, hasCode, ignore } from './persist.ts';
import { entryIn, SessionKey } from './session-key.ts';

const ID_DIGITS = 16;
const JOB_KEY = /\/\d{16}$/;
const MARK_DIGITS = 32;
const FIRST_PAGE_KEYS = 32;
const MAX_PAGE_KEYS = 2048;

const markOf = (job: ByteString): ByteString => `${job}/taken` as ByteString;

/**
 * Jobs that are handed out oldest first, each at least once. In its folder, `jobs/ID` holds a job,
 * `jobs/ID/taken` is on the session of its taker, and `count` numbers them. Takers wait for the lock
 * `takers`, so only one looks for a job, however many are idle.
 */
export class WorkQueue {
  readonly #scope: () => Scope;
  readonly #counter: ByteString;
  readonly #jobs: ByteString;
  readonly #takers: Uint8Array;

  /** @internal */
  constructor(scope: () => Scope, name: Bytes) {
    const folder = folderOf(scope(), 'queue', name);
    this.#scope = scope;
    this.#counter = `${folder}count` as ByteString;
    this.#jobs = `${folder}jobs/` as ByteString;
    this.#takers = toBytes(`${folder}takers` as ByteString);
  }

  /** Adds a job behind all that have been added. Resolves once a majority has flushed it. */
  async push(
    value: Bytes,
    options: WaitOptions = {},
  ): Promise<{ readonly id: number; readonly revision: number }> {
    const scope = this.#scope();
    const fields = { value: bytesArgument('value', value), lease: NO_LEASE, ttlMs: 0 };
    const left = countdown(scope, waitOptions('queue.push', options));
    // An id is taken already only if the counter has been deleted.
    for (;;) {
      const id = await this.#nextId(scope, left());
      const key = (this.#jobs + String(id).padStart(ID_DIGITS, '0')) as ByteString;
      const request = { type: 'compareAndSwap', key, expected: undefined, ...fields } as const;
      const { swapped, revision } = await scope.call(request, left());
      if (swapped) return { id, revision };
    }
  }

  /**
   * Takes the oldest job that nobody has. It waits without limit unless `timeoutMs` is given, and
   * fails with `ABORTED` if the wait is cut short.
   */
  async take(options: WaitOptions = {}): Promise<Job> {
    const scope = this.#scope();
    const attempt = async (signal: AbortSignal): Promise<Job> => {
      const turn = (await takeLock(scope, this.#takers, true, { signal })) as Lock;
      try {
        return await during([signal, turn.signal], (ended) => this.#takeOldest(scope, ended));
      } finally {
        turn.release().catch(ignore);
      }
    };
    return acquire(scope, waitOptions('queue.take', options), {
      name: 'Getting a job',
      waits: true,
      attempt,
      giveBack: (job) => job.retry(),
    });
  }

  async #nextId(scope: Scope, wait: WaitOptions): Promise<number> {
    const key = this.#counter;
    const request = { type: 'increment', key, amount: '1', lease: NO_LEASE, ttlMs: 0 } as const;
    try {
      return (await scope.call(request, wait)).value;
    } catch (error) {
      if (!hasCode(error, 'OUTCOME_UNKNOWN')) throw error;
      // At worst an id goes unused. The job itself has not been sent.
      if (hasCode(error.cause, 'ABORTED', 'CLOSED')) throw error.cause;
      const problem = 'The job was not added, because the cluster did not give it an id in time';
      throw new KeelsonError('CLUSTER_UNAVAILABLE', problem, { cause: error });
    }
  }

  async #takeOldest(scope: Scope, signal: AbortSignal): Promise<Job> {
    for (;;) {
      const { key, revision } = await this.#findFree(scope, signal);
      const job = key === undefined ? undefined : await this.#mark(scope, key, signal);
      if (job) return job;
      if (key === undefined) await nextChange(scope, prefixRange(this.#jobs), revision, signal);
    }
  }

  /** With no free job, it gives a revision since which there must be a change for one to come. */
  async #findFree(
    scope: Scope,
    signal: AbortSignal,
  ): Promise<{ readonly key?: ByteString; readonly revision: number }> {
    let range = prefixRange(this.#jobs);
    let firstRevision: number | undefined;
    for (let limit = FIRST_PAGE_KEYS; ; limit = Math.min(4 * limit, MAX_PAGE_KEYS)) {
      const request = scanRequest(range, { limit, keysOnly: true, consistency: 'linearizable' });
      const { found, hasMore, revision } = await scope.call(request, { ...FOREVER, signal });
      firstRevision ??= revision;
      const keys = found.map(({ key }) => key);
      const present = new Set(keys);
      // The mark of the last key may be on the next page, which therefore begins with it again.
      const last = hasMore ? keys.pop() : undefined;
      const key = keys.find((each) => JOB_KEY.test(each) && !present.has(markOf(each)));
      if (key !== undefined) return { key, revision };
      if (last === undefined) return { revision: firstRevision };
      range = { ...range, start: last };
    }
  }

  /** Undefined if the job has been taken or deleted meanwhile. */
  async #mark(scope: Scope, key: ByteString, signal: AbortSignal): Promise<Job | undefined> {
    const secret = randomHex(scope.context.platform.random, MARK_DIGITS);
    const mark = await SessionKey.prepare(scope, markOf(key), secret, signal);
    const isFree = [{ key: toBytes(key), exists: true }, mark.isAbsent];
    try {
      const { results } = await mark.write({
        do: [{ txn: { if: isFree, do: [mark.put] } }, { get: toBytes(key) }, { get: mark.key }],
      });
      const [entry, marked] = results.slice(1).map(entryIn);
      const id = Number(toText(key).slice(-ID_DIGITS));
      if (entry && marked?.text() === secret && !mark.signal.aborted)
        return new Job(id, entry, mark, marked.createRevision);
    } catch (error) {
      mark.remove().catch(ignore);
      throw error;
    }
    mark.remove().catch(ignore);
    return undefined;
  }
}
