import { type BackoffRange, backoffMs } from '../../base/backoff.ts';
import { type ErrorCode, KeelsonError, toKeelsonError } from '../../base/errors.ts';
import type { Timer } from '../../platform/clock.ts';
import type { Platform } from '../../platform/platform.ts';
import { Batch, type Hello, type Item } from '../../protocol/generated/peer.ts';
import type { History } from '../../protocol/history.ts';
import type { GroupId } from '../../protocol/ids.ts';
import { malformed } from '../../protocol/protobuf/protobuf.ts';
import { BatchPipe } from '../../rpc/batch-pipe.ts';
import { StatusError } from '../../rpc/grpc/status.ts';
import type { Dialer } from '../../rpc/pipe.ts';
import { isAbout, type PeerMessage, payloadBytes } from '../peer-messages.ts';
import { DeflatingPipe } from './compression.ts';

export const PEER_CODECS = { incoming: Batch, outgoing: Batch };

const REDIAL_BACKOFF: BackoffRange = { firstMs: 20, maxMs: 1000 };
const STREAK_MS = 5;
/** After an append of this size a peer hears of the commit at once, and applies it while the next is made. */
const LARGE_APPEND_BYTES = 8 * 1024;
const EAGER_MS = 100;
const HANDSHAKE_TIMEOUT_MS = 3000;
/** Past either limit a message is dropped, as a network might drop it. */
const MAX_QUEUED_MESSAGES = 16_384;
/** Raft's window bounds the appends of one group, but not those of many, nor relayed answers. */
const MAX_QUEUED_BYTES = 512 * 1024 * 1024;
/** An application's messages have a limit of their own, so that they never crowd out Raft's. */
const MAX_APPLICATION_BYTES = 128 * 1024 * 1024;
const APPLICATION_OVERHEAD_BYTES = 1024;

/** With these a peer says that the caller must not run: it is a copy of a member, or out of date. */
export const SELF_REFUSALS: readonly ErrorCode[] = ['MEMBER_EXISTS', 'DIRECTORY_MISMATCH'];

export interface LinkSetup {
  readonly platform: Platform;
  readonly dial: Dialer;
  /** Compress what is sent, if the peer can read that. */
  readonly compresses?: boolean;
  /** Where the peer may be. Each failure moves on to the next. With none, the link ends. */
  addresses(hasFailed: boolean): readonly string[];
  hello(): Hello;
  history(): History;
  /** Takes the peer's own hello, and throws to refuse it. */
  greeted(hello: Hello): void;
  /** A connection was lost, and the next one could not be made either. */
  failed(reason: KeelsonError): void;
}

/** One lane to one peer. It reconnects for as long as it is open. */
export class Link {
  /** Of the peer that has answered on the present connection. */
  run: string | undefined;
  /** Messages that found no connection or no room, or were waiting when the connection was lost. */
  dropped = 0;
  readonly #setup: LinkSetup;
  #pipe: BatchPipe<Item, Item> | undefined;
  #timer: Timer | undefined;
  #appendedAtMs = Number.NEGATIVE_INFINITY;
  #eagerUntilMs = Number.NEGATIVE_INFINITY;
  /** While appends follow each other closely, news of a commit rides with the next, and wakes the peer once less. */
  #expectsAppend = false;
  /** What the present connection has last been told. */
  #toldHistory: History | undefined;
  #failures = 0;
  #reportedProblem: string | undefined;

  constructor(setup: LinkSetup) {
    this.#setup = setup;
    this.#connect();
  }

  send(group: GroupId, message: PeerMessage): void {
    const bytes = payloadBytes(message);
    if (
      !this.#pipe ||
      this.#pipe.queued >= MAX_QUEUED_MESSAGES ||
      (bytes > 0 && this.#pipe.queuedBytes >= MAX_QUEUED_BYTES)
    ) {
      this.dropped++;
      return;
    }
    if (isAbout('application', message)) {
      this.#sendLast(this.#pipe, group, message, bytes);
      return;
    }
    const now = this.#setup.history();
    const history = now === this.#toldHistory ? undefined : now;
    this.#toldHistory = now;
    const item = { type: 'envelope', group, message, history } as const;
    if (message.type === 'commitNotice' && this.#expectsAppend)
      this.#pipe.sendAlong(item, STREAK_MS);
    else if (message.type === 'heartbeat') this.#pipe.sendSoon(item);
    else this.#pipe.send(item, bytes);
    if (message.type !== 'append') return;
    const nowMs = this.#setup.platform.clock.monotonicMs();
    const isStreak = nowMs - this.#appendedAtMs < STREAK_MS && nowMs > this.#eagerUntilMs;
    this.#expectsAppend = isStreak && bytes < LARGE_APPEND_BYTES;
    this.#appendedAtMs = nowMs;
  }

  /** The peer has writes of its own clients under way, which it answers when it hears of their commit. */
  peerAwaitsCommits(): void {
    this.#expectsAppend = false;
    this.#eagerUntilMs = this.#setup.platform.clock.monotonicMs() + EAGER_MS;
  }

  /** The peer is known to be up, so the backoff need not be waited out. */
  hurry(): void {
    if (!this.#pipe) this.#connect();
  }

  close(): void {
    this.#timer?.cancel();
    this.#pipe?.flush();
    this.#pipe?.close();
    this.#pipe = this.run = undefined;
  }

  /** Others overtake it, so it cannot be what tells the peer of a new history. It only repeats a committed one. */
  #sendLast(
    pipe: BatchPipe<Item, Item>,
    group: GroupId,
    message: PeerMessage,
    bytes: number,
  ): void {
    const history = this.#setup.history();
    if (pipe.lastBytes >= MAX_APPLICATION_BYTES || !history.isCommitted) this.dropped++;
    else
      pipe.sendLast(
        { type: 'envelope', group, message, history },
        bytes + APPLICATION_OVERHEAD_BYTES,
      );
  }

  #connect(): void {
    const { compresses, dial, hello, platform } = this.#setup;
    this.#timer?.cancel();
    const addresses = this.#setup.addresses(this.#failures > 0);
    const address = addresses[this.#failures % addresses.length];
    if (address === undefined) return;
    this.#timer = platform.clock.after(HANDSHAKE_TIMEOUT_MS, () =>
      this.#lost(new KeelsonError('CONNECTION_TIMEOUT', `${address} does not answer`)),
    );
    const deflating = compresses ? new DeflatingPipe(dial(address)) : undefined;
    this.#pipe = new BatchPipe(deflating ?? dial(address), platform.clock, PEER_CODECS, {
      item: (item) => this.#receive(item, deflating),
      closed: (reason) => this.#lost(reason),
    });
    this.#toldHistory = undefined;
    // The peer may yet be refused, and must not follow a leader that cannot hear it.
    this.#pipe.hold();
    this.#pipe.sendFirst({ type: 'hello', ...hello() });
  }

  #receive(item: Item, deflating: DeflatingPipe | undefined): void {
    if (item.type !== 'hello') throw malformed('only a hello comes back on a lane');
    try {
      this.#setup.greeted(item);
    } catch (error) {
      // Under its own code, it would pass for the peer's refusal of this node.
      const { code, message } = toKeelsonError(error);
      throw SELF_REFUSALS.includes(code) ? new KeelsonError('CLUSTER_MISMATCH', message) : error;
    }
    this.#timer?.cancel();
    if (deflating) deflating.isOn = item.readsDeflated;
    this.#pipe?.release();
    this.run = item.runs.at(-1);
    this.#failures = 0;
    this.#reportedProblem = undefined;
  }

  #lost(reason: KeelsonError): void {
    const [{ code, message }, { platform }, hello] = [reason, this.#setup, this.#setup.hello()];
    this.dropped += this.#pipe?.queued ?? 0;
    this.close();
    // A server that answers and is no peer is news, after an address at which nobody listened.
    const problem = reason.cause instanceof StatusError ? `status ${reason.cause.status}` : code;
    if (hello.lane === 'control' && problem !== this.#reportedProblem) {
      this.#reportedProblem = problem;
      platform.logger.warn({ peer: hello.to, code, error: message }, 'cannot reach a peer');
    }
    const delayMs = backoffMs(++this.#failures, REDIAL_BACKOFF, platform.random);
    this.#timer = platform.clock.after(delayMs, () => this.#connect());
    if (this.#failures > 1) this.#setup.failed(reason);
  }
}
