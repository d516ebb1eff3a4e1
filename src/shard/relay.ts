import {
  codeOfNumber,
  ERROR_NUMBERS,
  type ErrorCode,
  KeelsonError,
  toKeelsonError,
} from '../base/errors.ts';
import type { Cancel, Reply } from '../base/reply.ts';
import type { Codec } from '../node/apply/state-machine.ts';
import { outcomeUnknown, tooManyWaiting } from '../node/errors.ts';
import type { Node } from '../node/node.ts';
import { randomInteger } from '../platform/random.ts';
import { RelayedAnswer, RelayedCall } from '../protocol/generated/relay.ts';
import { type GroupId, MAIN_GROUP, type NodeId } from '../protocol/ids.ts';
import { decode, encode, NO_RAW_BYTES } from '../protocol/protobuf/protobuf.ts';
import { checkRequestId, type RequestId } from '../protocol/request-id.ts';
import type { RelayReply, Relay as RelayRequest } from '../transport/peer-messages.ts';

/** A little longer than the holder's own attempt may take. */
const ATTEMPT_ELECTION_TIMEOUTS = 5;
/** For up to so many election timeouts, a holder that has failed a call is the last choice for its group. */
const SHUN_ELECTION_TIMEOUTS = 4;
/** Fits in a message between peers. */
const MAX_ANSWER_BYTES = 40 * 1024 * 1024;
const MAX_FORGOTTEN = 16_384;

/** These are about the holder, or the moment. Another attempt may well succeed. */
const PASSING: ReadonlySet<ErrorCode> = new Set([
  'LEADER_CHANGED',
  'CLUSTER_UNAVAILABLE',
  'CLOSED',
  'REMOVED',
  'DISK_FULL',
  'DATA_CORRUPTION',
  'STORAGE_IO_ERROR',
]);

/** These say that a write is not allowed, or not possible. The holder has not logged it. */
const REFUSING: ReadonlySet<ErrorCode> = new Set([
  'INVALID_REQUEST',
  'PERMISSION_DENIED',
  'UNKNOWN_USER',
  'WRONG_PASSWORD',
  'QUOTA_EXCEEDED',
]);

/** Numbers that are further apart than this are from two runs of their sender. */
const RUN_DISTANCE = 2 ** 32;

/** The calls that one kind of group takes. */
export interface Protocol<In, Out> {
  readonly requests: Codec<In>;
  readonly responses: Codec<Out>;
  /** How long the holder may keep the request while it waits for something to happen. */
  waitMsOf(request: In): number;
  /** True of a write that harms nobody if it happens after its caller was told `RATE_LIMITED`. */
  isHarmless?(request: In): boolean;
}

export type Serve<In, Out> = (
  group: GroupId,
  request: In,
  id: RequestId | undefined,
  reply: Reply<Out>,
) => Cancel | undefined;

interface Sent<Out> {
  readonly to: NodeId;
  readonly group: GroupId;
  readonly id: RequestId | undefined;
  readonly isWrite: boolean;
  readonly isHarmless: boolean;
  readonly bytes: number;
  readonly expiresAtMs: number;
  readonly reply: Reply<Out>;
}

/** Carries attempts at calls to the nodes that hold their groups, and serves those that come here. */
export class Relay<In, Out> {
  readonly #node: Node;
  readonly #protocol: Protocol<In, Out>;
  readonly #serve: Serve<In, Out>;
  readonly #sent = new Map<number, Sent<Out>>();
  /** The calls of other nodes that wait here for something to happen, by node and number. */
  readonly #waiting = new Map<string, Cancel>();
  /** The holders that have lately been unable to serve each group. */
  readonly #failing = new Map<GroupId, Set<NodeId>>();
  /** For each node, the number of the last write that it has sent here. */
  readonly #lastWrites = new Map<NodeId, number>();
  /** The writes that a holder has said once that it no longer remembers. */
  readonly #forgotten = new Set<string>();
  #failingUntilMs = 0;
  #bytes = 0;
  #lastNumber: number;
  /** As it was at the last `expire`. An attempt that is answered sooner costs no beats. */
  #lastNumberBefore = 0;

  /** It takes the messages for the groups that it `carries`, and leaves the rest to another relay. */
  constructor(
    node: Node,
    protocol: Protocol<In, Out>,
    serve: Serve<In, Out>,
    carries = (group: GroupId): boolean => group !== MAIN_GROUP,
  ) {
    this.#node = node;
    this.#protocol = protocol;
    this.#serve = serve;
    // Counting from 0, a restarted node could take a reply meant for its earlier run.
    this.#lastNumber = randomInteger(node.host.platform.random, 0, 2 ** 47) * 32;
    const other = node.relayed;
    node.relayed = (from, group, message): void => {
      if (!carries(group)) other(from, group, message);
      else if (message.type === 'relay') this.#receive(from, group, message);
      else this.#answered(from, message);
    };
  }

  send(
    to: NodeId,
    group: GroupId,
    request: In,
    id: RequestId | undefined,
    reply: Reply<Out>,
  ): Cancel | undefined {
    const { options, platform, transport } = this.#node.host;
    if (this.#sent.size >= options.maxWaitingCalls) {
      reply.reject(tooManyWaiting('relayed calls', options.maxWaitingCalls, 'maxWaitingCalls'));
      return undefined;
    }
    if (this.#bytes >= options.maxWaitingBytes) {
      reply.reject(tooManyWaiting('relayed bytes', options.maxWaitingBytes, 'maxWaitingBytes'));
      return undefined;
    }
    const number = ++this.#lastNumber;
    const data = encode(RelayedCall, { request: this.#protocol.requests.encode(request), id });
    const waitMs = this.#protocol.waitMsOf(request);
    const expiresAtMs =
      platform.clock.monotonicMs() + waitMs + ATTEMPT_ELECTION_TIMEOUTS * options.electionTimeoutMs;
    this.#sent.set(number, {
      to,
      group,
      id,
      isWrite: id !== undefined,
      isHarmless: this.#protocol.isHarmless?.(request) ?? false,
      bytes: data.length,
      expiresAtMs,
      reply,
    });
    this.#bytes += data.length;
    transport.send(to, group, { type: 'relay', number, data });
    if (waitMs === 0) return undefined;
    return () => {
      if (this.#take(number))
        transport.send(to, group, { type: 'relay', number, data: NO_RAW_BYTES });
    };
  }

  hasLatelyFailed(holder: NodeId, group: GroupId): boolean {
    return this.#failing.get(group)?.has(holder) ?? false;
  }

  /** Gives up the attempts that are overdue, or whose holder has fallen silent. */
  expire(): void {
    const { options, platform, liveness } = this.#node.host;
    const nowMs = platform.clock.monotonicMs();
    if (this.#failing.size === 0 || nowMs >= this.#failingUntilMs) {
      this.#failing.clear();
      this.#failingUntilMs = nowMs + SHUN_ELECTION_TIMEOUTS * options.electionTimeoutMs;
    }
    for (const [number, { to, expiresAtMs }] of [...this.#sent]) {
      if (number <= this.#lastNumberBefore) liveness.watch(to);
      if (expiresAtMs > nowMs && liveness.has(to)) continue;
      this.#fail(
        number,
        'CLUSTER_UNAVAILABLE',
        `Node ${to}, which holds the group, does not answer`,
      );
    }
    this.#lastNumberBefore = this.#lastNumber;
  }

  stop(reason: KeelsonError): void {
    for (const [number, { isWrite }] of [...this.#sent]) {
      this.#take(number)?.reply.reject(isWrite ? outcomeUnknown(reason.message) : reason);
    }
  }

  #receive(from: NodeId, group: GroupId, { number, data }: RelayRequest): void {
    const name = this.#waiting.size > 0 ? `${from} ${number}` : '';
    this.#waiting.get(name)?.();
    this.#waiting.delete(name);
    if (data.length === 0) return;

    let isAnswered = false;
    const answer = (fields: Partial<RelayedAnswer>): void => {
      isAnswered = true;
      if (this.#waiting.size > 0) this.#waiting.delete(`${from} ${number}`);
      const reply = { type: 'relayReply', number, data: encode(RelayedAnswer, fields) } as const;
      this.#node.host.transport.send(from, group, reply);
    };
    const reject = ({ code, message }: KeelsonError): void =>
      answer({ code: ERROR_NUMBERS[code], message });
    try {
      const { request, id } = decode(RelayedCall, data);
      if (id) checkRequestId(id);
      if (id) this.#checkIsFirstCopy(from, number);
      const resolve = (response: Out): void => {
        try {
          answer({ response: this.#encodeAnswer(response) });
        } catch (error) {
          const { message } = toKeelsonError(error);
          reject(new KeelsonError(id ? 'OUTCOME_UNKNOWN' : 'INVALID_REQUEST', message));
        }
      };
      const call = this.#protocol.requests.decode(request);
      const cancel = this.#serve(group, call, id, { resolve, reject });
      if (cancel && !isAnswered) this.#waiting.set(`${from} ${number}`, cancel);
    } catch (error) {
      reject(toKeelsonError(error));
    }
  }

  /** A transport may deliver a message twice. Were one copy refused and the other taken, the refusal would be untrue. */
  #checkIsFirstCopy(from: NodeId, number: number): void {
    const behindBy = (this.#lastWrites.get(from) ?? Number.NEGATIVE_INFINITY) - number;
    if (behindBy >= 0 && behindBy < RUN_DISTANCE)
      throw outcomeUnknown('The forwarded write arrived twice, or out of order');
    this.#lastWrites.set(from, number);
  }

  #encodeAnswer(response: Out): Uint8Array {
    const bytes = this.#protocol.responses.encode(response);
    if (bytes.length <= MAX_ANSWER_BYTES) return bytes;
    throw new Error(
      `The answer has ${bytes.length} bytes; between nodes the limit is ${MAX_ANSWER_BYTES}`,
    );
  }

  #answered(from: NodeId, { number, data }: RelayReply): void {
    if (this.#sent.get(number)?.to !== from) return;
    try {
      const { code, message, response } = decode(RelayedAnswer, data);
      if (code !== 0) {
        this.#fail(number, codeOfNumber(code), message);
        return;
      }
      const decoded = this.#protocol.responses.decode(response);
      this.#take(number)?.reply.resolve(decoded);
    } catch (error) {
      this.#fail(number, 'INTERNAL', toKeelsonError(error).message);
    }
  }

  /** A holder that has restarted, or runs release 0.1.0, may take a second copy of a write that it had no room for. */
  #fail(number: number, code: ErrorCode, message: string): void {
    const sent = this.#take(number);
    if (sent && (PASSING.has(code) || code === 'OUTCOME_UNKNOWN'))
      this.#failing.set(
        sent.group,
        (this.#failing.get(sent.group) ?? new Set<NodeId>()).add(sent.to),
      );
    const isFinal =
      REFUSING.has(code) ||
      (code === 'RATE_LIMITED' && sent?.isHarmless) ||
      (code === 'STALE_OPERATION' && this.#isForgottenAgain(sent?.id));
    if (sent?.isWrite && !isFinal) sent.reply.reject(outcomeUnknown(message));
    else sent?.reply.reject(new KeelsonError(PASSING.has(code) ? 'LEADER_CHANGED' : code, message));
  }

  /**
   * Told at once that its id is forgotten, a caller would take a new one, though another copy may have
   * applied. Told only that the outcome is unknown, it would retry for ever. So it is told each in turn.
   */
  #isForgottenAgain(id: RequestId | undefined): boolean {
    if (!id) return false;
    const name = `${id.client} ${id.sequence}`;
    if (this.#forgotten.delete(name)) return true;
    if (this.#forgotten.size >= MAX_FORGOTTEN) this.#forgotten.clear();
    this.#forgotten.add(name);
    return false;
  }

  #take(number: number): Sent<Out> | undefined {
    const sent = this.#sent.get(number);
    this.#sent.delete(number);
    this.#bytes -= sent?.bytes ?? 0;
    return sent;
  }
}
