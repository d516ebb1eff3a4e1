import { type BackoffRange, backoffMs } from '../../base/backoff.ts';
import { type ErrorCode, KeelsonError } from '../../base/errors.ts';
import type { Cancel, Reply } from '../../base/reply.ts';
import { abortedError, onAbort } from '../../base/wait.ts';
import type { Timer } from '../../platform/clock.ts';
import type { Platform } from '../../platform/platform.ts';
import { isResultLost, type RequestId } from '../../protocol/request-id.ts';
import type { RequestIds } from '../../protocol/request-ids.ts';
import type { AttemptReply, Target } from './channel.ts';

const RETRY_BACKOFF: BackoffRange = { firstMs: 4, maxMs: 100 };
/** For calls with no deadline. There may be thousands of them, and none is in a hurry. */
const PATIENT_BACKOFF: BackoffRange = { firstMs: 20, maxMs: 500 };

/** With more calls waiting, retries slow down in step, or they alone would overload a node. */
const CROWD = 4096;

/** An attempt closer to the deadline could not be answered, and would make a known outcome unknown. */
const LAST_ATTEMPT_MS = 2;

const PASSING_FAILURES: ReadonlySet<ErrorCode> = new Set([
  'CONNECTION_TIMEOUT',
  'LEADER_CHANGED',
  'CLUSTER_UNAVAILABLE',
  'OUTCOME_UNKNOWN',
]);

/** What the calls of one client share. */
export interface CallContext<In, Out> {
  readonly target: Target<In, Out>;
  isWrite(request: In): boolean;
  readonly platform: Platform;
  readonly ids: RequestIds;
  waiting(): number;
  refuseAfterTurn(call: Call<In, Out>, refusal: KeelsonError): void;
  /** Told once of each call that ends. */
  ended(call: Call<In, Out>): void;
}

/** One call, from its first attempt to its outcome. */
export class Call<In, Out> implements AttemptReply<Out> {
  readonly request: In;
  mayHaveApplied = false;
  timeoutMs = Number.POSITIVE_INFINITY;
  historyCount: number | undefined;
  // These five are for `Calls`, which holds the calls that wait.
  bytes = -1;
  deadlineMs = 0;
  isPatient = false;
  older: Call<In, Out> | undefined;
  newer: Call<In, Out> | undefined;

  readonly #context: CallContext<In, Out>;
  readonly #outcome: Reply<Out>;
  readonly #token: string | undefined;
  /** Set when whoever made the call numbers its writes itself. */
  readonly #givenId: RequestId | undefined;
  #ownId: RequestId | undefined;

  #state: 'attempting' | 'backingOff' | 'ended' = 'attempting';
  #failures = 0;
  #lastFailure: KeelsonError | undefined;

  #retry: Timer | undefined;
  #cancel: Cancel | undefined;
  #stopListening: (() => void) | undefined;

  constructor(
    context: CallContext<In, Out>,
    request: In,
    outcome: Reply<Out>,
    token: string | undefined,
    givenId: RequestId | undefined,
  ) {
    this.request = request;
    this.#context = context;
    this.#outcome = outcome;
    this.#token = token;
    this.#givenId = givenId;
  }

  get hasEnded(): boolean {
    return this.#state === 'ended';
  }

  start(signal: AbortSignal | undefined, timeoutMs: number): void {
    this.timeoutMs = timeoutMs;
    this.#attempt();
    if (signal && !this.hasEnded)
      this.#stopListening = onAbort(signal, () => this.giveUp(abortedError(signal)));
  }

  resolve(response: Out): void {
    if (this.#state === 'ended') return;
    this.#end();
    this.#outcome.resolve(response);
  }

  reject(failure: KeelsonError): void {
    if (this.#state === 'ended') return;
    this.#state = 'backingOff';
    this.#lastFailure = failure;
    this.mayHaveApplied ||= failure.code === 'OUTCOME_UNKNOWN';

    if (isResultLost(failure)) {
      this.#end();
      this.#outcome.reject(failure);
    } else if (failure.code === 'STALE_OPERATION' && this.#ownId && !this.mayHaveApplied) {
      this.#releaseId();
      this.#retryLater(failure);
    } else if (PASSING_FAILURES.has(failure.code)) {
      this.#retryLater(failure);
    } else if (failure.code === 'RATE_LIMITED' && this.mayHaveApplied) {
      // Asking again is the only way to turn an unknown outcome into a known one.
      this.#retryLater(failure);
    } else if (failure.code === 'RATE_LIMITED') {
      // Told within this turn, a caller that retries at once would never let the other calls end.
      this.#context.refuseAfterTurn(this, failure);
    } else {
      this.giveUp(failure);
    }
  }

  /** Ends the call with `reason`, unless that would claim of a write that it did not happen. */
  giveUp(reason: KeelsonError): void {
    if (this.#state === 'ended') return;
    const unknown =
      this.#context.isWrite(this.request) && (this.mayHaveApplied || this.#state === 'attempting');
    const cancel = this.#state === 'attempting' ? this.#cancel : undefined;
    this.#end();
    cancel?.();
    this.#outcome.reject(unknown ? outcomeUnknown(reason) : reason);
  }

  timeOut(): void {
    const cause = this.#lastFailure;
    const code = cause?.code === 'CONNECTION_TIMEOUT' ? cause.code : 'CLUSTER_UNAVAILABLE';
    const detail = cause ? `: ${cause.message}` : '';
    this.giveUp(
      new KeelsonError(code, `No answer within ${this.timeoutMs} ms${detail}`, { cause }),
    );
  }

  #attempt(): void {
    const { target, ids, isWrite } = this.#context;
    if (isWrite(this.request) && !this.#givenId) this.#ownId ??= ids.take(target.appliedIndex);
    this.#state = 'attempting';
    this.#cancel = target.send(this.request, this.#givenId ?? this.#ownId, this, this.#token);
  }

  #retryLater(failure: KeelsonError): void {
    const { clock, random } = this.#context.platform;
    // Only a first redirect is followed at once: nodes can point at each other during an election.
    const atOnce = ++this.#failures === 1 && failure.code === 'LEADER_CHANGED';
    const range = this.isPatient ? PATIENT_BACKOFF : RETRY_BACKOFF;
    const crowding = Math.max(1, this.#context.waiting() / CROWD);
    const delayMs = atOnce ? 0 : crowding * backoffMs(this.#failures, range, random);
    this.#retry = clock.after(delayMs, () => {
      if (clock.monotonicMs() < this.deadlineMs - LAST_ATTEMPT_MS) this.#attempt();
    });
  }

  #releaseId(): void {
    if (this.#ownId) this.#context.ids.release(this.#ownId);
    this.#ownId = undefined;
  }

  #end(): void {
    this.#state = 'ended';
    this.#retry?.cancel();
    this.#stopListening?.();
    this.#releaseId();
    this.#context.ended(this);
  }
}

function outcomeUnknown(cause: KeelsonError): KeelsonError {
  const message = `The write may or may not have happened. ${cause.message}`;
  return new KeelsonError('OUTCOME_UNKNOWN', message, { cause });
}
