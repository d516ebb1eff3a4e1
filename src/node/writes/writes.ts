import type { KeelsonError } from '../../base/errors.ts';
import type { Reply } from '../../base/reply.ts';
import { randomInteger } from '../../platform/random.ts';
import { REQUEST_BYTES_CEILING } from '../../protocol/limits.ts';
import { overloaded, type Priority, weightOf } from '../../protocol/overload.ts';
import type { RequestId } from '../../protocol/request-id.ts';
import type { ForwardRefused } from '../../transport/peer-messages.ts';
import type { Outcome } from '../apply/request-table.ts';
import { leaderIsFull, noLeader, tooManyWaiting } from '../errors.ts';
import { Gathering } from '../gathering.ts';
import type { GroupContext } from '../group-context.ts';
import { Shedding } from './load-shedding.ts';
import { encodeProposals, type Proposal, SHARED_ENTRIES_VERSION } from './proposal.ts';
import { SentWrites, WaitingWrite, writeBytes } from './sent-writes.ts';
import type { Gatherer } from './shared-gathering.ts';
import { WriteQueue } from './write-queue.ts';

/** An attempt is given up after this many election timeouts, so that its caller can make another. */
const ATTEMPT_ELECTION_TIMEOUTS = 4;
/** A write that waits this long among thousands shows that the node is overloaded. */
const PATIENCE_ELECTION_TIMEOUTS = 2;

/** Urgent writes are small, and have this much room beyond the limits on the others. */
const URGENT_BYTES = 16 * 1024 * 1024;

/** An entry takes no further write at this size, so the log is still read and applied in small steps. */
const SHARED_ENTRY_BYTES = 64 * 1024;

export interface WriteManner {
  /** Whether a follower passes it to the leader. By default the node's option decides. */
  readonly forwards?: boolean | undefined;
  readonly priority?: Priority;
  /** Its command needs no index of its own, so it may be in one entry with others. */
  readonly sharesEntry?: boolean;
}

/**
 * The writes that clients make on this node. Each turn's go to the leader in one batch, whether
 * that is this node or another, and each is answered when this node applies it.
 */
export class Writes<Result> implements Gatherer {
  readonly #context: GroupContext;
  readonly #queued = new WriteQueue<Result>();
  /** The urgent writes that could not go in their turn. No window holds these back. */
  readonly #overtaking = new WriteQueue<Result>();
  readonly #sent = new SentWrites<Result>();
  readonly #gathering = new Gathering();
  readonly #shedding: Shedding;
  readonly #run: number;
  #lastSequence = 0;

  constructor(context: GroupContext) {
    this.#context = context;
    this.#shedding = new Shedding(
      PATIENCE_ELECTION_TIMEOUTS * context.options.electionTimeoutMs,
      context.options.sheddingLimit,
    );
    this.#run = randomInteger(context.random, 1, 2 ** 47);
  }

  get hasQueued(): boolean {
    return this.#queued.count + this.#overtaking.count > 0;
  }

  get isIdle(): boolean {
    return !this.hasQueued && this.#sent.count === 0;
  }

  get waiting(): number {
    return this.#queued.count;
  }

  get waitingBytes(): number {
    return this.#queued.bytes;
  }

  underWayAt(nowMs: number): number {
    const sent = this.#sent;
    return sent.longestWaitMs(nowMs) < this.#context.options.heartbeatMs ? sent.count : 0;
  }

  resume(): void {
    this.#context.input(() => {});
  }

  /** A write has waited for an election timeout since it was sent. */
  isOverdue(nowMs: number): boolean {
    return this.#sent.longestWaitMs(nowMs) >= this.#context.options.electionTimeoutMs;
  }

  add(
    id: RequestId,
    command: Uint8Array,
    reply: Reply<Result>,
    { priority = 'normal', sharesEntry = false }: WriteManner,
  ): void {
    const isUrgent = priority !== 'normal';
    const refusal = isUrgent ? this.#refusalOfUrgent() : this.#refusalOf(command);
    if (refusal) {
      reply.reject(refusal);
      return;
    }
    const overtakes =
      priority === 'first' &&
      (this.#bytes >= this.#context.options.maxInflightBytes || this.#awaitsOwnDisk);
    const write = new WaitingWrite(id, command, reply, sharesEntry, isUrgent);
    (overtakes ? this.#overtaking : this.#queued).push(write);
    if (this.#queued.count <= 2 && this.#queued.count + this.#sent.count > 1)
      this.#context.turns.gathering.noteBusy(this);
  }

  /** Sends what is queued, as far as the window allows. The rest goes as earlier writes apply. */
  dispatch(): void {
    const { history, raft, options, turns } = this.#context;
    if (raft.isHandingOver) return;
    // Then any node that holds a write also knows that its history is committed, and keeps it.
    if (!history.own.isCommitted && raft.leaderId !== undefined && raft.lastIndex > 0) return;
    while (this.#overtaking.count > 0) this.#sendFrom(this.#overtaking);
    if (this.#gathering.holdsBack(this.#sent.count, this.#queued.count, this.#queued.bytes)) return;
    if (turns.gathering.holdsBack(this)) return;
    while (
      this.#queued.count > 0 &&
      this.#sent.bytes < options.maxInflightBytes &&
      !this.#awaitsOwnDisk
    )
      this.#sendFrom(this.#queued);
  }

  applied(id: RequestId, outcome: Outcome<Result>): void {
    this.#sent.applied(id, outcome);
  }

  refused({ run, sequence }: ForwardRefused): void {
    if (run === this.#run) this.#takeBack(sequence);
  }

  tick(nowMs: number): void {
    this.#gathering.tick();
    this.#shedding.tick(nowMs, this.#weight);
    const attemptMs = ATTEMPT_ELECTION_TIMEOUTS * this.#context.options.electionTimeoutMs;
    this.#sent.abandon(nowMs - attemptMs, 'The write was not committed in time');
  }

  leaderChanged(): void {
    this.#sent.abandon(
      Number.POSITIVE_INFINITY,
      'The leader changed before it confirmed the write',
    );
  }

  stop(reason: KeelsonError): void {
    this.#sent.abandon(Number.POSITIVE_INFINITY, reason.message);
    for (const queue of [this.#overtaking, this.#queued]) fail(queue, reason);
  }

  /** Quick followers commit without the leader, whose own log can then fall behind under a modest load. */
  get #awaitsOwnDisk(): boolean {
    const { nodeId, raft } = this.#context;
    return raft.leaderId === nodeId && raft.isDiskBacklogged;
  }

  get #bytes(): number {
    return this.#overtaking.bytes + this.#queued.bytes + this.#sent.bytes;
  }

  get #weight(): number {
    return this.#overtaking.weight + this.#queued.weight + this.#sent.weight;
  }

  #refusalOf(command: Uint8Array): KeelsonError | undefined {
    const { maxWaitingCalls, maxWaitingBytes } = this.#context.options;
    if (this.#queued.count + this.#sent.count >= maxWaitingCalls)
      return tooManyWaiting('writes', maxWaitingCalls, 'maxWaitingCalls');
    if (this.#bytes >= maxWaitingBytes)
      return tooManyWaiting('bytes of writes', maxWaitingBytes, 'maxWaitingBytes');
    return this.#shedding.admits(this.#weight, weightOf(command.length)) ? undefined : overloaded();
  }

  #refusalOfUrgent(): KeelsonError | undefined {
    // The last of the other writes can go past their limit, by as much as a request can hold.
    const limitBytes = this.#context.options.maxWaitingBytes + REQUEST_BYTES_CEILING + URGENT_BYTES;
    return this.#bytes < limitBytes ? undefined : overloaded();
  }

  #sendFrom(queue: WriteQueue<Result>): void {
    const { clock, nodeId, options, raft, send } = this.#context;
    const { leaderId, term } = raft;
    if (leaderId === undefined) {
      fail(queue, noLeader());
      return;
    }
    const writes = queue.take(options.maxAppendBytes);
    const nowMs = clock.monotonicMs();
    const sequence = ++this.#lastSequence;
    this.#sent.add(sequence, writes, nowMs);
    const mayShare = this.#context.appliedVersion() >= SHARED_ENTRIES_VERSION;
    const proposals = inEntries(writes, mayShare).map(encodeProposals);
    const isUrgent = writes.every((write) => write.isUrgent);
    if (leaderId !== nodeId)
      send(leaderId, { type: 'forward', term, run: this.#run, sequence, proposals, isUrgent });
    else if (!raft.propose(proposals, clock.wallMs(), nowMs, isUrgent)) this.#takeBack(sequence);
  }

  /** The leader has no room for a batch. It may have some for the urgent writes, if they come alone. */
  #takeBack(sequence: number): void {
    const writes = this.#sent.takeBatch(sequence);
    const isMixed = writes.some(({ isUrgent }) => !isUrgent);
    const error = leaderIsFull();
    for (const write of writes) {
      if (isMixed && write.isUrgent) this.#overtaking.push(write);
      else write.reply.reject(error);
    }
    if (this.#overtaking.count > 0) this.resume();
  }
}

/** The writes of each entry, in their order. */
function inEntries<Result>(
  writes: readonly WaitingWrite<Result>[],
  mayShare: boolean,
): Proposal[][] {
  const entries: Proposal[][] = [];
  let room = 0;
  for (const write of writes) {
    const bytes = mayShare && write.sharesEntry ? writeBytes(write) : Number.POSITIVE_INFINITY;
    if (bytes <= room) entries.at(-1)?.push(write);
    else entries.push([write]);
    room = (bytes <= room ? room : SHARED_ENTRY_BYTES) - bytes;
  }
  return entries;
}

function fail<Result>(queue: WriteQueue<Result>, error: KeelsonError): void {
  for (const { reply } of queue.take(Number.POSITIVE_INFINITY)) reply.reject(error);
}
