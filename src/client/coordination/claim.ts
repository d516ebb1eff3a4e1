import { type ByteString, fromText, toText } from '../../base/byte-string.ts';
import { type ErrorCode, KeelsonError } from '../../base/errors.ts';
import { checkWaitOptions, FOREVER, onAbort, type WaitOptions } from '../../base/wait.ts';
import { sleep } from '../../platform/clock.ts';
import { withDeadline } from '../../platform/deadline.ts';
import { randomHex } from '../../platform/random.ts';
import type { ClaimResponse } from '../../protocol/generated/keelson_coordination.ts';
import type { Histories } from '../calls/histories.ts';
import type { Scope } from '../calls/scope.ts';
import { Release } from './release.ts';
import type { Session } from './session.ts';

const CLAIM_DIGITS = 32;
const RELEASE_RETRY_MS = 250;
/** The session may outlive these, so a release that gave up would leave the lock held by nobody. */
const PASSING: readonly ErrorCode[] = ['RATE_LIMITED', 'OUTCOME_UNKNOWN', 'NOT_LEADER'];

export interface ClaimRequest {
  readonly key: ByteString;
  /** By default, the id of the session. */
  readonly value: ByteString | undefined;
  readonly waits: boolean;
}

/** One place in the queue of one lock, from asking for it to giving it up. */
export class Claim {
  readonly key: ByteString;
  token = 0;
  readonly #scope: Scope;
  readonly #session: Session;
  readonly #id: string;
  readonly #name: string;
  readonly #release: Release<void>;
  readonly #ended = new AbortController();
  readonly #stopListening: () => void;
  /** The request that made the claim. A release that overtook it would leave the claim behind. */
  #asking: Promise<unknown> = Promise.resolve();

  /** Undefined if the lock is held and the request does not wait. */
  static async take(
    scope: Scope,
    request: ClaimRequest,
    options: WaitOptions,
  ): Promise<Claim | undefined> {
    checkWaitOptions(options);
    const { platform, settings } = scope.context;
    const timeoutMs = options.timeoutMs ?? (request.waits ? FOREVER.timeoutMs : settings.timeoutMs);
    const late = (ms: number): KeelsonError =>
      new KeelsonError(
        request.waits ? 'ABORTED' : 'CLUSTER_UNAVAILABLE',
        `${JSON.stringify(toText(request.key))} was not granted within ${ms} ms`,
      );
    let claim: Claim | undefined;
    try {
      return await withDeadline(platform.clock, { ...options, timeoutMs }, late, async (signal) => {
        const session = await scope.session({ signal, timeoutMs: options.timeoutMs });
        if (signal.aborted) return undefined;
        claim = new Claim(scope, session, request.key);
        return (await claim.#acquire(request)) ? claim : undefined;
      });
    } catch (error) {
      claim?.release().catch(() => {});
      throw error;
    }
  }

  private constructor(scope: Scope, session: Session, key: ByteString) {
    this.key = key;
    this.#scope = scope;
    this.#session = session;
    this.#id = randomHex(scope.context.platform.random, CLAIM_DIGITS);
    this.#name = JSON.stringify(toText(key));
    this.#release = new Release(scope.context.platform.clock, this.#name);
    const { signal } = session;
    this.#stopListening = onAbort(signal, () => this.#end(signal.reason));
    if (signal.aborted) this.#end(signal.reason);
  }

  get histories(): Histories | undefined {
    return this.#scope.context.channel.histories;
  }

  get signal(): AbortSignal {
    // Reading the session's signal is what makes it look at the clock.
    if (this.#session.signal.aborted) this.#end(this.#session.signal.reason);
    return this.#ended.signal;
  }

  async proclaim(value: ByteString, options: WaitOptions): Promise<void> {
    if (this.signal.aborted) throw this.#lostError();
    await this.#scope.call({ type: 'proclaim', key: this.key, claim: this.#id, value }, options);
  }

  /** If the caller stops waiting, the release goes on for as long as the session lives. */
  release(options: WaitOptions = {}): Promise<void> {
    const { signal, timeoutMs = this.#scope.context.settings.timeoutMs } = options;
    this.#end(new KeelsonError('LOCK_LOST', `${this.#name} has been released`));
    return this.#release.run({ signal, timeoutMs }, () => this.#asking.then(() => this.#unlock()));
  }

  async #acquire(request: ClaimRequest): Promise<boolean> {
    let status: ClaimResponse;
    // A grant can be taken away before its waiter hears of it. The waiter then queues again.
    do {
      status = await this.#queue(request).catch((error: KeelsonError) => {
        if (error.code === 'UNKNOWN_LEASE') this.#session.lose(error.message);
        throw this.signal.aborted ? this.signal.reason : error;
      });
      if (this.signal.aborted) throw this.signal.reason;
    } while (status.state === 'none' && request.waits);
    if (status.state === 'none') {
      this.#end(this.#lostError());
      return false;
    }
    this.token = status.token;
    const lose = (): void => this.#end(this.#lostError());
    // A lock that can no longer be watched is given up, or it would be held by nobody.
    this.#whileIn('held', status).then(lose, () => {
      lose();
      this.release().catch(() => {});
    });
    return true;
  }

  async #queue({ key, value, waits }: ClaimRequest): Promise<ClaimResponse> {
    const { id: lease, signal } = this.#session;
    const asking = this.#scope.call(
      { type: 'lock', key, claim: this.#id, lease, value: value ?? fromText(lease), waits },
      { ...FOREVER, signal },
    );
    this.#asking = asking.catch(() => {});
    return this.#whileIn('waiting', await asking);
  }

  async #whileIn(known: 'waiting' | 'held', first: ClaimResponse): Promise<ClaimResponse> {
    const request = { type: 'awaitClaim', key: this.key, claim: this.#id, known } as const;
    let status = first;
    while (status.state === known) status = await this.#scope.poll(request, this.#ended.signal);
    return status;
  }

  async #unlock(): Promise<void> {
    const request = { type: 'unlock', key: this.key, claim: this.#id } as const;
    const { clock } = this.#scope.context.platform;
    while (!this.#session.signal.aborted) {
      try {
        await this.#scope.call(request, { ...FOREVER, signal: this.#session.signal });
        return;
      } catch (error) {
        if (this.#session.signal.aborted) return;
        if (!PASSING.includes((error as KeelsonError).code)) throw error;
        await sleep(clock, RELEASE_RETRY_MS);
      }
    }
  }

  #lostError(): KeelsonError {
    return new KeelsonError('LOCK_LOST', `${this.#name} is no longer held`);
  }

  #end(reason: unknown): void {
    this.#stopListening();
    this.#ended.abort(reason);
  }
}
