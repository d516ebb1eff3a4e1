// An application's own requests from one node to another, on the connections between peers.
import {
  codeOfNumber,
  ERROR_NUMBERS,
  KeelsonError,
  messageOf,
  toKeelsonError,
} from '../../base/errors.ts';
import type { Reply } from '../../base/reply.ts';
import { DEFAULT_TIMEOUT_MS, onAbort, type WaitOptions } from '../../base/wait.ts';
import { invalidArgument } from '../../client/arguments.ts';
import type { Timer } from '../../platform/clock.ts';
import { withDeadline } from '../../platform/deadline.ts';
import { randomInteger } from '../../platform/random.ts';
import { MAIN_GROUP, type NodeId } from '../../protocol/ids.ts';
import { NO_RAW_BYTES } from '../../protocol/protobuf/protobuf.ts';
import type { Registry } from '../../shard/directory/registry.ts';
import type { AppAnswer, AppMessage, AppRequest } from '../../transport/peer-messages.ts';
import { encodeArgument } from '../machine.ts';
import { structuredCodec } from '../structured-codec.ts';

const MAX_MESSAGE_BYTES = 1024 * 1024;
/** Of a node's own requests, and again of those that it handles. */
const MAX_UNDER_WAY = { count: 1024, bytes: 16 * MAX_MESSAGE_BYTES } as const;
/** A transport may deliver a message twice. So many of the latest are recognized. */
const MAX_REMEMBERED = 8192;
const MAX_ERROR_CHARACTERS = 1000;

/** What the handler of a request is told. */
export interface RequestContext {
  /** The id of the node that asks. */
  readonly from: number;
  /** Aborts when the caller's `timeoutMs` has passed, or this node stops. */
  readonly signal: AbortSignal;
}

/** What it returns, or resolves to, is the answer. */
type RequestHandler = (request: unknown, context: RequestContext) => unknown;

class Allowance {
  readonly #what: string;
  #count = 0;
  #bytes = 0;

  constructor(what: string) {
    this.#what = what;
  }

  async during<Value>(bytes: number, work: () => Promise<Value>): Promise<Value> {
    const { count: maxCount, bytes: maxBytes } = MAX_UNDER_WAY;
    if (this.#count >= maxCount || this.#bytes + bytes > maxBytes) {
      const limit = `${maxCount} requests, or ${maxBytes} bytes of them`;
      throw new KeelsonError('RATE_LIMITED', `${this.#what} ${limit}`);
    }
    this.#count++;
    this.#bytes += bytes;
    try {
      return await work();
    } finally {
      this.#count--;
      this.#bytes -= bytes;
    }
  }
}

/** Sends each request once and never again, since nothing says that it may be handled twice. */
export class NodeRequests {
  readonly #registry: Registry;
  readonly #handler: RequestHandler | undefined;
  readonly #outgoing = new Allowance('This node already waits for');
  readonly #incoming: Allowance;
  readonly #sent = new Map<number, Reply<AppAnswer> & { readonly to: NodeId }>();
  readonly #seen = new Set<string>();
  readonly #stopped = new AbortController();
  #lastNumber: number;

  constructor(registry: Registry, handler: RequestHandler | undefined) {
    const { group, node } = registry;
    this.#registry = registry;
    this.#handler = handler;
    this.#incoming = new Allowance(`Node ${node.host.id} already handles`);
    // Counting from 0, a restarted node could take an answer meant for its earlier run.
    this.#lastNumber = randomInteger(node.host.platform.random, 0, 2 ** 47) * 32;
    node.requested = (from, message): void => this.#receive(from, message);
    group.events.subscribe(
      () => {},
      () => this.#stopped.abort(group.stopReason),
    );
  }

  async send(to: NodeId, request: unknown, options: WaitOptions): Promise<unknown> {
    const { node, nodes } = this.#registry;
    const { clock } = node.host.platform;
    const data = encodeArgument('request', request, undefined, MAX_MESSAGE_BYTES);
    const endMs = clock.monotonicMs() + (options.timeoutMs ?? DEFAULT_TIMEOUT_MS);
    const late = (ms: number): KeelsonError =>
      new KeelsonError('CLUSTER_UNAVAILABLE', `Node ${to} has not answered within ${ms} ms`);
    let isSent = false;
    const exchange = async (signal: AbortSignal): Promise<AppAnswer> => {
      const wait = { signal, timeoutMs: options.timeoutMs };
      await this.#registry.needSecondVersion('A request to a node', wait);
      if (!nodes.some(({ id }) => id === to)) await this.#registry.refresh(wait);
      this.#registry.nodeOf(to);
      return this.#exchange(to, signal, (number) => {
        isSent = true;
        const timeoutMs = Math.min(
          2 ** 31 - 1,
          Math.max(1, Math.ceil(endMs - clock.monotonicMs())),
        );
        this.#deliver(to, { type: 'appRequest', number, timeoutMs, data });
      });
    };
    const answer = await this.#outgoing
      .during(data.length, () => withDeadline(clock, options, late, exchange))
      .catch((cause) => {
        const problem = `The request may or may not have been handled. ${messageOf(cause)}`;
        throw isSent ? new KeelsonError('OUTCOME_UNKNOWN', problem, { cause }) : cause;
      });
    if (answer.code !== 0) throw new KeelsonError(codeOfNumber(answer.code), answer.message);
    return structuredCodec.decode(answer.data);
  }

  /** Calls `send` once the node is up, and fails if it then goes down. */
  #exchange(to: NodeId, signal: AbortSignal, send: (number: number) => void): Promise<AppAnswer> {
    const { liveness, options, platform } = this.#registry.node.host;
    const number = ++this.#lastNumber;
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      this.#stopped.signal.throwIfAborted();
      let timer: Timer | undefined;
      const review = (): void => {
        timer = platform.clock.after(options.heartbeatMs, review);
        const isUp = this.#registry.isUp(to);
        if (this.#sent.has(number)) {
          if (isUp) liveness.watch(to);
          else reject(new KeelsonError('CLUSTER_UNAVAILABLE', `Node ${to} has stopped answering`));
        } else if (isUp) {
          this.#sent.set(number, { to, resolve, reject });
          send(number);
        }
      };
      const stopListening = onAbort(this.#stopped.signal, () =>
        reject(this.#stopped.signal.reason),
      );
      onAbort(signal, () => {
        stopListening();
        timer?.cancel();
        this.#sent.delete(number);
      });
      review();
    });
  }

  #deliver(to: NodeId, message: AppMessage): void {
    const { id: self, platform, transport } = this.#registry.node.host;
    if (to === self) platform.clock.endOfTurn(() => this.#receive(self, message));
    else transport.send(to, MAIN_GROUP, message);
  }

  #receive(from: NodeId, message: AppMessage): void {
    if (this.#stopped.signal.aborted) return;
    const { number } = message;
    if (message.type === 'appAnswer') {
      const sent = this.#sent.get(number);
      if (sent?.to === from) sent.resolve(message);
    } else if (this.#isNew(`${from} ${number}`)) {
      const answer = (data: Uint8Array, code = 0, text = ''): void => {
        if (!this.#stopped.signal.aborted)
          this.#deliver(from, { type: 'appAnswer', number, data, code, message: text });
      };
      this.#incoming
        .during(message.data.length, () => this.#handle(from, message))
        .then(answer, (error) => {
          const { code, message: text } = toKeelsonError(error);
          answer(NO_RAW_BYTES, ERROR_NUMBERS[code], text.slice(0, MAX_ERROR_CHARACTERS));
        });
    }
  }

  #isNew(name: string): boolean {
    if (this.#seen.has(name)) return false;
    this.#seen.add(name);
    const [oldest] = this.#seen;
    if (this.#seen.size > MAX_REMEMBERED) this.#seen.delete(oldest as string);
    return true;
  }

  async #handle(from: NodeId, { data, timeoutMs }: AppRequest): Promise<Uint8Array> {
    const { id: self, platform } = this.#registry.node.host;
    const handler = this.#handler;
    if (!handler)
      throw invalidArgument(`Node ${self} has no option onRequest, and takes no requests`);
    const request = structuredCodec.decode(data);
    const unwanted = new AbortController();
    const timer = platform.clock.after(timeoutMs, () => unwanted.abort());
    const stopListening = onAbort(this.#stopped.signal, () => {
      timer.cancel();
      unwanted.abort();
    });
    try {
      const answer = await handler(request, { from, signal: unwanted.signal });
      return encodeArgument('answer', answer, undefined, MAX_MESSAGE_BYTES);
    } catch (cause) {
      // It may have done part of its work, which no other code would allow for.
      const problem = `The handler on node ${self} failed: ${messageOf(cause)}`;
      throw new KeelsonError('OUTCOME_UNKNOWN', problem);
    } finally {
      timer.cancel();
      stopListening();
    }
  }
}
