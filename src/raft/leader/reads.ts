import { Queue } from '../../base/queue.ts';
import type { NodeId } from '../../protocol/ids.ts';
import type { Context } from '../context.ts';
import type { LogPosition } from '../entry.ts';
import type { Heartbeats } from './heartbeats.ts';

/** Each is a whole batch of some node's reads. Past this they are dropped, and asked for again. */
const MAX_WAITING_READS = 16_384;

interface Read {
  readonly from: NodeId;
  readonly readId: number;
}

interface Round {
  readonly number: number;
  readonly commit: LogPosition;
  readonly reads: readonly Read[];
}

/**
 * Linearizable reads. Each waits for a round that began after it arrived: an earlier round shows
 * only that we led then, and a new leader may have acknowledged writes since.
 */
export class Reads {
  readonly #context: Context;
  readonly #heartbeats: Heartbeats;
  readonly #rounds = new Queue<Round>();
  #arrived: Read[] = [];
  #waiting = 0;

  constructor(context: Context, heartbeats: Heartbeats) {
    this.#context = context;
    this.#heartbeats = heartbeats;
  }

  add(from: NodeId, readId: number): void {
    if (this.#waiting >= MAX_WAITING_READS) return;
    this.#waiting++;
    this.#arrived.push({ from, readId });
  }

  /** Begins one round for all new reads, and answers those whose round is confirmed. */
  advance(): void {
    if (this.#arrived.length > 0) {
      const { commit } = this.#context.log;
      this.#rounds.push({ number: this.#heartbeats.broadcast(), commit, reads: this.#arrived });
      this.#arrived = [];
    }
    while (this.#rounds.first && this.#rounds.first.number <= this.#heartbeats.confirmedRound) {
      this.#answer(this.#rounds.first);
      this.#rounds.shift();
    }
  }

  #answer({ commit, reads }: Round): void {
    const { id, outbox, term } = this.#context;
    this.#waiting -= reads.length;
    for (const { from, readId } of reads) {
      if (from === id) outbox.add({ type: 'readReady', readId, index: commit.index });
      else outbox.send(from, { type: 'readReply', term, readId, commit });
    }
  }
}
