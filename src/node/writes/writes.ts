import type { KeelsonError } from '../../base/errors.ts';
import { Queue } from '../../base/queue.ts';
import type { Reply } from '../../base/reply.ts';
import { randomInteger } from '../../platform/random.ts';
import type { NodeId } from '../../protocol/ids.ts';
import { overloaded } from '../../protocol/overload.ts';
import type { RequestId } from '../../protocol/request-id.ts';
import type { ForwardRefused } from '../../transport/peer-messages.ts';
import type { Outcome } from '../apply/request-table.ts';
import { leaderIsFull, noLeader, tooManyWaiting } from '../errors.ts';
import type { GroupContext } from '../group-context.ts';
import { Shedding } from './load-shedding.ts';
import { encodeProposal } from './proposal.ts';
import { SentWrites, type WaitingWrite, writeBytes } from './sent-writes.ts';

/** An attempt is given up after this many election timeouts, so that its caller can make another. */
const ATTEMPT_ELECTION_TIMEOUTS = 4;
/** A write that waits this long among thousands shows that the node is overloaded. */
const PATIENCE_ELECTION_TIMEOUTS = 2;

/**
 * The writes that clients make on this node. Each turn's go to the leader in one batch, whether
 * that is this node or another, and each is answered when this node applies it.
 */
export class Writes<Result> {
  readonly #context: GroupContext;
  readonly #queued = new Queue<WaitingWrite<Result>>();
  readonly #sent = new SentWrites<Result>();
  readonly #shedding: Shedding;
  readonly #run: number;
  #queuedBytes = 0;
  #lastSequence = 0;

  constructor(context: GroupContext) {
    this.#context = context;
    this.#shedding = new Shedding(PATIENCE_ELECTION_TIMEOUTS * context.options.electionTimeoutMs);
    this.#run = randomInteger(context.random, 1, 2 ** 47);
  }

  get hasQueued(): boolean {
    return this.#queued.length > 0;
  }

  get isIdle(): boolean {
    return this.#waiting === 0;
  }

  get #waiting(): number {
    return this.#queued.length + this.#sent.count;
  }

  add(id: RequestId, command: Uint8Array, reply: Reply<Result>): void {
    const { maxWaitingCalls, maxWaitingBytes } = this.#context.options;
    if (this.#waiting >= maxWaitingCalls) {
      reply.reject(tooManyWaiting('writes', maxWaitingCalls, 'maxWaitingCalls'));
    } else if (this.#queuedBytes + this.#sent.bytes >= maxWaitingBytes) {
      reply.reject(tooManyWaiting('bytes of writes', maxWaitingBytes, 'maxWaitingBytes'));
    } else if (!this.#shedding.admits(this.#waiting)) {
      reply.reject(overloaded());
    } else {
      const write = { id, proposal: encodeProposal(id, command), reply, batch: undefined };
      this.#queued.push(write);
      this.#queuedBytes += writeBytes(write);
    }
  }

  /** Sends what is queued, as far as the window allows. The rest goes as earlier writes apply. */
  dispatch(): void {
    const { raft, options } = this.#context;
    if (raft.isHandingOver) return;
    while (this.hasQueued && this.#sent.bytes < options.maxInflightBytes) {
      if (raft.leaderId === undefined) this.#failQueued(noLeader());
      else this.#send(raft.leaderId, this.#dequeue(options.maxAppendBytes));
    }
  }

  applied(id: RequestId, outcome: Outcome<Result>): void {
    this.#sent.applied(id, outcome);
  }

  refused({ run, sequence }: ForwardRefused): void {
    if (run === this.#run) this.#sent.failBatch(sequence, leaderIsFull());
  }

  tick(nowMs: number): void {
    this.#shedding.tick(nowMs, this.#waiting);
    this.#sent.abandon(nowMs, 'The write was not committed in time');
  }

  leaderChanged(): void {
    this.#sent.abandon(Number.POSITIVE_INFINITY, 'The leader changed while it had the write');
  }

  stop(reason: KeelsonError): void {
    this.#sent.abandon(Number.POSITIVE_INFINITY, reason.message);
    this.#failQueued(reason);
  }

  #send(leaderId: NodeId, writes: readonly WaitingWrite<Result>[]): void {
    const { clock, nodeId, options, raft, send } = this.#context;
    const nowMs = clock.monotonicMs();
    const sequence = ++this.#lastSequence;
    this.#sent.add(sequence, writes, nowMs + ATTEMPT_ELECTION_TIMEOUTS * options.electionTimeoutMs);

    const proposals = writes.map((write) => write.proposal);
    if (leaderId !== nodeId) {
      send(leaderId, { type: 'forward', term: raft.term, run: this.#run, sequence, proposals });
    } else if (!raft.propose(proposals, clock.wallMs(), nowMs)) {
      this.#sent.failBatch(sequence, leaderIsFull());
    }
  }

  #dequeue(maxBytes: number): WaitingWrite<Result>[] {
    const writes: WaitingWrite<Result>[] = [];
    let bytes = 0;
    for (let write = this.#queued.first; write; write = this.#queued.first) {
      if (bytes > 0 && bytes + writeBytes(write) > maxBytes) break;
      this.#queued.shift();
      writes.push(write);
      bytes += writeBytes(write);
    }
    this.#queuedBytes -= bytes;
    return writes;
  }

  #failQueued(error: KeelsonError): void {
    for (const { reply } of this.#dequeue(Number.POSITIVE_INFINITY)) reply.reject(error);
  }
}
