import { codeOfNumber, ERROR_NUMBERS, KeelsonError } from '../../base/errors.ts';
import type { Cancel, Reply } from '../../base/reply.ts';
import { SequenceMap } from '../../base/sequence-map.ts';
import type { Clock, Timer } from '../../platform/clock.ts';
import {
  type Call,
  ClientBatch,
  type ClientItem,
  type Failure,
  ServerBatch,
  type ServerItem,
} from '../../protocol/generated/keelson.ts';
import { checkLimits, requestBytes } from '../../protocol/limits.ts';
import { overloaded, weightOf, writesKeys } from '../../protocol/overload.ts';
import type { RequestId } from '../../protocol/request-id.ts';
import { isWaiting, isWrite, type Request, type Response } from '../../protocol/requests.ts';
import type { View } from '../../protocol/service.ts';
import { CLIENT_VERSIONS } from '../../protocol/versions.ts';
import { BatchPipe } from '../../rpc/batch-pipe.ts';
import type { Pipe } from '../../rpc/pipe.ts';
import type { AttemptReply } from '../calls/channel.ts';
import { FailureDetector } from './failure-detector.ts';
import { Throttle } from './throttle.ts';

const CODECS = { incoming: ServerBatch, outgoing: ClientBatch };

const THROTTLE_TICK_MS = 500;
const BACKLOG_CALLS = 256;

export interface ConnectionListener {
  /** The node's view has changed, or the node has gone silent or come back. */
  changed(): void;
  closed(reason: KeelsonError): void;
  /** Whether it waits for a change of the view, which a connection that has died in silence would never bring. */
  awaitsView?(): boolean;
  /** Turns a node's refusal into what it means to a client that has other nodes. */
  interpret(refusal: KeelsonError): KeelsonError;
}

class Attempt {
  readonly isWrite: boolean;
  /** What it counts as in the throttle, or 0. */
  readonly weight: number;
  readonly reply: Reply<Response>;

  constructor(request: Request, weight: number, reply: Reply<Response>) {
    this.isWrite = isWrite(request);
    this.weight = weight;
    this.reply = reply;
  }
}

/** A client's stream to one node. */
export class Connection {
  readonly address: string;
  /** Undefined until the node has answered. */
  view: View | undefined;
  /** As the node last gave it. On a sharded store it is a time, and falls when a clock is put back. */
  appliedIndex = 0;
  readonly #clock: Clock;
  readonly #listener: ConnectionListener;
  readonly #pipe: BatchPipe<ServerItem, ClientItem>;
  readonly #throttle = new Throttle();
  #attempts = new SequenceMap<Attempt>();
  #lastNumber = 0;
  readonly #detector: FailureDetector;
  #timer: Timer;
  /** Shared by the refusals of one tick of the throttle. Making an error is much of what one costs. */
  #overloaded: KeelsonError | undefined;
  #isRetired = false;

  constructor(address: string, pipe: Pipe, clock: Clock, listener: ConnectionListener) {
    this.address = address;
    this.#clock = clock;
    this.#listener = listener;
    this.#pipe = new BatchPipe(pipe, clock, CODECS, {
      item: (item) => this.#receive(item),
      closed: (reason) => this.close(reason),
    });
    this.#detector = new FailureDetector(clock, {
      // Calls may be held back until the node knows its history, so that too is an answer that it owes.
      isWaiting: () =>
        this.#attempts.size > 0 ||
        !this.view ||
        this.view.historyId === '' ||
        (listener.awaitsView?.() ?? false),
      ping: () => this.ping(),
      changed: () => (this.#isRetired ? this.retire() : listener.changed()),
      giveUp: () => this.close(this.#silence),
    });
    this.#timer = clock.after(THROTTLE_TICK_MS, () => this.#tickThrottle());
    this.ping();
  }

  /** The node has been silent for so long that calls would do better elsewhere. */
  get isSuspect(): boolean {
    return this.#detector.state === 'suspect';
  }

  get isQuiet(): boolean {
    return this.#detector.state === 'quiet';
  }

  /** A quiet node need not be waited for once another knows of a leader that it does not. */
  compareWith({ view }: Connection): void {
    const isOutdated = view?.leaderId !== undefined && view.leaderId !== this.view?.leaderId;
    if (this.isQuiet && isOutdated) this.#detector.suspect();
  }

  /** So many calls wait that the node may be busy with them, and not gone. */
  get hasBacklog(): boolean {
    return this.#attempts.size > BACKLOG_CALLS;
  }

  get #silence(): KeelsonError {
    return new KeelsonError('CONNECTION_TIMEOUT', `${this.address} does not answer`);
  }

  send(
    request: Request,
    id: RequestId | undefined,
    reply: AttemptReply<Response>,
    token: string | undefined,
    freshness?: Pick<Call, 'minRevision' | 'shard'>,
  ): Cancel | undefined {
    // Only an answer can settle a write that may have applied, so that one is not held back.
    const weight =
      writesKeys(request) && !reply.mayHaveApplied ? weightOf(requestBytes(request)) : 0;
    const refusal = this.#refusalOf(request, weight);
    if (refusal) {
      reply.reject(refusal);
      return undefined;
    }
    const number = ++this.#lastNumber;
    this.#attempts.add(number, new Attempt(request, weight, reply));
    const call = { type: 'call', number, request, id, token } as const;
    if (request.type === 'renewLease') this.#pipe.sendFirst(call);
    else this.#pipe.send(freshness ? { ...call, ...freshness } : call);
    this.#detector.sent(reply.timeoutMs);
    return isWaiting(request) ? () => this.#cancel(number) : undefined;
  }

  /** The answer brings the node's view, and its applied index. */
  ping(): void {
    this.#pipe.send({ type: 'hello', ...CLIENT_VERSIONS });
  }

  /** Closes once the calls under way are answered, or the node has gone silent on them. */
  retire(): void {
    this.#isRetired = true;
    if (this.#attempts.size === 0) this.close(new KeelsonError('CLOSED', 'No longer needed'));
    else if (this.isSuspect) this.close(this.#silence);
  }

  close(reason: KeelsonError): void {
    this.#timer.cancel();
    this.#detector.stop();
    this.#pipe.close();
    const attempts = this.#attempts;
    this.#attempts = new SequenceMap();
    this.#listener.closed(reason);
    for (const [, { isWrite, reply }] of attempts) {
      reply.reject(
        new KeelsonError(isWrite ? 'OUTCOME_UNKNOWN' : 'CONNECTION_TIMEOUT', reason.message),
      );
    }
  }

  #refusalOf(request: Request, weight: number): KeelsonError | undefined {
    // Sent, a request over the limit would end the stream for all the other calls.
    const refusal = this.view && checkLimits(request, this.view.limits);
    if (refusal || weight === 0) return refusal;
    if (this.#throttle.admits(weight)) return undefined;
    this.#overloaded ??= overloaded();
    return this.#overloaded;
  }

  #cancel(number: number): void {
    if (!this.#attempts.take(number)) return;
    this.#pipe.send({ type: 'cancel', number });
    if (this.#isRetired) this.retire();
  }

  #receive(item: ServerItem): void {
    this.#detector.heard();
    this.appliedIndex = item.appliedIndex;
    if (item.type === 'view') {
      this.view = item;
      this.#listener.changed();
      return;
    }
    const attempt = this.#attempts.take(item.number);
    if (!attempt) return;
    if (attempt.weight > 0)
      this.#throttle.ended(
        item.type === 'failure' && item.code === ERROR_NUMBERS.RATE_LIMITED,
        attempt.weight,
      );
    if (item.type === 'answer') attempt.reply.resolve(item.response);
    else attempt.reply.reject(this.#listener.interpret(errorOf(item)));
    if (this.#isRetired) this.retire();
  }

  #tickThrottle(): void {
    this.#throttle.tick();
    this.#overloaded = undefined;
    this.#timer = this.#clock.after(THROTTLE_TICK_MS, () => this.#tickThrottle());
  }
}

function errorOf({ code, message, leader }: Failure): KeelsonError {
  return new KeelsonError(codeOfNumber(code), message, leader && { leader });
}
