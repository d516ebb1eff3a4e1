import type { Reply } from '../../base/reply.ts';
import { SequenceMap } from '../../base/sequence-map.ts';
import { weightOf } from '../../protocol/overload.ts';
import { type RequestId, resultLost } from '../../protocol/request-id.ts';
import { ENTRY_OVERHEAD_BYTES } from '../../raft/entry.ts';
import { FORGOTTEN, type Outcome, RESULT_LOST } from '../apply/request-table.ts';
import { forgotten, outcomeUnknown } from '../errors.ts';
import { type Proposal, proposalBytes } from './proposal.ts';

/** One attempt at a write, made on this node. */
export class WaitingWrite<Result> implements Proposal {
  readonly id: RequestId;
  readonly command: Uint8Array;
  /** It may be in one entry with others. */
  readonly sharesEntry: boolean;
  readonly reply: Reply<Result>;
  readonly isUrgent: boolean;
  /** The batch that it was sent in, until it is answered. */
  batch: Batch<Result> | undefined;

  constructor(
    id: RequestId,
    command: Uint8Array,
    reply: Reply<Result>,
    sharesEntry: boolean,
    isUrgent: boolean,
  ) {
    this.id = id;
    this.command = command;
    this.reply = reply;
    this.sharesEntry = sharesEntry;
    this.isUrgent = isUrgent;
  }
}

interface Batch<Result> {
  readonly sequence: number;
  readonly writes: readonly WaitingWrite<Result>[];
  readonly sentAtMs: number;
  unanswered: number;
}

export function writeBytes(write: Proposal): number {
  return proposalBytes(write) + ENTRY_OVERHEAD_BYTES;
}

/** The writes that have gone to a leader, and wait to be applied here. */
export class SentWrites<Result> {
  /** By sequence, oldest first. */
  readonly #batches = new Map<number, Batch<Result>>();
  /** By client, then by that client's sequence. */
  readonly #writes = new Map<string, SequenceMap<WaitingWrite<Result>>>();
  #count = 0;
  #bytes = 0;
  #weight = 0;

  get count(): number {
    return this.#count;
  }

  get bytes(): number {
    return this.#bytes;
  }

  get weight(): number {
    return this.#weight;
  }

  /** How long the oldest batch has waited, or 0 if there is none. */
  longestWaitMs(nowMs: number): number {
    const [oldest] = this.#batches.values();
    return oldest ? nowMs - oldest.sentAtMs : 0;
  }

  add(sequence: number, writes: readonly WaitingWrite<Result>[], sentAtMs: number): void {
    const batch: Batch<Result> = { sequence, writes, sentAtMs, unanswered: writes.length };
    this.#batches.set(sequence, batch);
    for (const write of writes) {
      this.#take(write.id)?.reject(outcomeUnknown('A later attempt at the write took over'));
      write.batch = batch;
      const ofClient = this.#writes.get(write.id.client) ?? new SequenceMap();
      if (ofClient.size === 0) this.#writes.set(write.id.client, ofClient);
      ofClient.add(write.id.sequence, write);
      this.#count++;
      this.#bytes += writeBytes(write);
      this.#weight += weightOf(write.command.length);
    }
  }

  /** Told of every command that applies, whichever node it came from. */
  applied(id: RequestId, outcome: Outcome<Result>): void {
    const reply = this.#take(id);
    if (outcome === FORGOTTEN) reply?.reject(forgotten());
    else if (outcome === RESULT_LOST) reply?.reject(resultLost());
    else reply?.resolve(outcome);
  }

  /** Stops waiting for a batch, and gives those of its writes that have had no answer. */
  takeBatch(sequence: number): WaitingWrite<Result>[] {
    const unanswered =
      this.#batches.get(sequence)?.writes.filter(({ batch }) => batch?.sequence === sequence) ?? [];
    for (const { id } of unanswered) this.#take(id);
    return unanswered;
  }

  /** Stops waiting for the batches that were sent by `sentByMs`. They may still apply. */
  abandon(sentByMs: number, reason: string): void {
    for (const { sequence, sentAtMs } of this.#batches.values()) {
      if (sentAtMs > sentByMs) break;
      const error = outcomeUnknown(reason);
      for (const { reply } of this.takeBatch(sequence)) reply.reject(error);
    }
  }

  #take({ client, sequence }: RequestId): Reply<Result> | undefined {
    const ofClient = this.#writes.get(client);
    const write = ofClient?.take(sequence);
    if (!ofClient || !write?.batch) return undefined;
    if (ofClient.size === 0) this.#writes.delete(client);
    if (--write.batch.unanswered === 0) this.#batches.delete(write.batch.sequence);
    write.batch = undefined;
    this.#count--;
    this.#bytes -= writeBytes(write);
    this.#weight -= weightOf(write.command.length);
    return write.reply;
  }
}
