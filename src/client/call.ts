import { isWrite, type Request, type Response } from '../kv/requests.ts';
import type { Reply } from '../node/reply.ts';
import type { RequestId } from '../node/request-id.ts';
import { type BackoffRange, backoffMs } from '../platform/backoff.ts';
import type { Timer } from '../platform/clock.ts';
import { type ErrorCode, KeelsonError } from '../platform/errors.ts';
import type { Platform } from '../platform/platform.ts';
import { abortedError, onAbort } from '../platform/wait.ts';
import type { Channel } from './channel.ts';
import type { RequestIds } from './request-ids.ts';

const RETRY_BACKOFF: BackoffRange = { firstMs: 4, maxMs: 100 };

const PASSING_FAILURES: ReadonlySet<ErrorCode> = new Set([
  'CONNECTION_TIMEOUT',
  'LEADER_CHANGED',
  'CLUSTER_UNAVAILABLE',
  'OUTCOME_UNKNOWN',
]);

/** What the calls of one client share. */
export interface CallContext {
  readonly channel: Channel;
  readonly platform: Platform;
  readonly ids: RequestIds;
  /** Told once of each call that ends. */
  ended(call: Call): void;
}

/** One call, from its first attempt to its outcome. */
export class Call implements Reply<Response> {
  readonly request: Request;
  readonly #context: CallContext;
  readonly #outcome: Reply<Response>;
  /** Set when whoever made the call numbers its writes itself. */
  readonly #givenId: RequestId | undefined;
  #ownId: RequestId | undefined;

  #state: 'attempting' | 'backingOff' | 'ended' = 'attempting';
  #failures = 0;
  #lastFailure: KeelsonError | undefined;
  /** An earlier attempt at this write went unanswered, so no later refusal can be trusted. */
  #mayHaveApplied = false;

  #deadline: Timer | undefined;
  #retry: Timer | undefined;
  #stopListening: (() => void) | undefined;

  constructor(
    context: CallContext,
    request: Request,
    givenId: RequestId | undefined,
    outcome: Reply<Response>,
  ) {
    this.request = request;
    this.#context = context;
    this.#givenId = givenId;
    this.#outcome = outcome;
  }

  start(timeoutMs: number, signal: AbortSignal | undefined): void {
    this.#attempt();
    if (this.#state === 'ended') return;
    const { clock } = this.#context.platform;
    this.#deadline = clock.after(timeoutMs, () => this.giveUp(this.#timedOut(timeoutMs)));
    this.#stopListening = signal && onAbort(signal, () => this.giveUp(abortedError(signal)));
  }

  resolve(response: Response): void {
    if (this.#state === 'ended') return;
    this.#end();
    this.#outcome.resolve(response);
  }

  reject(failure: KeelsonError): void {
    if (this.#state === 'ended') return;
    this.#state = 'backingOff';
    this.#lastFailure = failure;
    this.#mayHaveApplied ||= failure.code === 'OUTCOME_UNKNOWN';

    if (failure.code === 'STALE_OPERATION' && this.#ownId && !this.#mayHaveApplied) {
      this.#releaseId();
      this.#retryLater(failure);
    } else if (PASSING_FAILURES.has(failure.code)) {
      this.#retryLater(failure);
    } else if (failure.code === 'RATE_LIMITED' && this.#mayHaveApplied) {
      // Asking again is the only way to turn an unknown outcome into a known one.
      this.#retryLater(failure);
    } else {
      this.giveUp(failure);
    }
  }

  /** Ends the call with `reason`, unless that would claim of a write that it did not happen. */
  giveUp(reason: KeelsonError): void {
    if (this.#state === 'ended') return;
    const unknown = isWrite(this.request) && (this.#mayHaveApplied || this.#state === 'attempting');
    this.#end();
    this.#outcome.reject(unknown ? outcomeUnknown(reason) : reason);
  }

  #attempt(): void {
    const { channel, ids } = this.#context;
    if (isWrite(this.request) && !this.#givenId) this.#ownId ??= ids.take(channel.appliedIndex);
    this.#state = 'attempting';
    channel.send(this.request, this.#givenId ?? this.#ownId, this);
  }

  #retryLater(failure: KeelsonError): void {
    const { clock, random } = this.#context.platform;
    // Only a first redirect is followed at once: nodes can point at each other during an election.
    const atOnce = ++this.#failures === 1 && failure.code === 'LEADER_CHANGED';
    const delayMs = atOnce ? 0 : backoffMs(this.#failures, RETRY_BACKOFF, random);
    this.#retry = clock.after(delayMs, () => this.#attempt());
  }

  #timedOut(timeoutMs: number): KeelsonError {
    const cause = this.#lastFailure;
    const code = cause?.code === 'CONNECTION_TIMEOUT' ? cause.code : 'CLUSTER_UNAVAILABLE';
    const detail = cause ? `: ${cause.message}` : '';
    return new KeelsonError(code, `No answer within ${timeoutMs} ms${detail}`, { cause });
  }

  #releaseId(): void {
    if (this.#ownId) this.#context.ids.release(this.#ownId);
    this.#ownId = undefined;
  }

  #end(): void {
    this.#state = 'ended';
    this.#deadline?.cancel();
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
