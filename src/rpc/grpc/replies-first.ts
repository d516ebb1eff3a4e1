import { Queue } from '../../base/queue.ts';
import { systemClock, type Timer } from '../../platform/clock.ts';
import type { Pipe, PipeListener } from '../pipe.ts';

/** Replies that flow control holds back delay the streams by no more than this. */
const LONGEST_HOLD_MS = 100;
const MAX_HELD_BYTES = 4 * 1024 * 1024;

/** What the streams sent in one turn of the event loop. */
interface Turn {
  readonly sends: readonly (() => void)[];
  /** How many replies had begun by the end of that turn. */
  readonly replies: number;
}

/**
 * Lets the replies of one connection leave, with their trailers, before what its streams send in the
 * same turn. Otherwise a client hears of its own write from a watch first. Some then take their own
 * revoke for a lost lease, or close the channel under their next call.
 */
export class RepliesFirst {
  /** The unary calls that are open. Without any, nothing is held. */
  openCalls = 0;
  #begun = 0;
  #ended = 0;
  #sends: (() => void)[] = [];
  readonly #turns = new Queue<Turn>();
  #timer: Timer | undefined;

  get mustHold(): boolean {
    return this.openCalls > 0 || this.#sends.length > 0 || this.#turns.length > 0;
  }

  replyBegan(): void {
    this.#begun++;
  }

  replyEnded(): void {
    this.#ended++;
    if (this.#turns.length > 0) this.#release(this.#ended);
  }

  hold(send: () => void): void {
    if (this.#sends.push(send) > 1) return;
    systemClock.endOfTurn(() => {
      this.#turns.push({ sends: this.#sends, replies: this.#begun });
      this.#sends = [];
      this.#release(this.#ended);
    });
  }

  #release(endedReplies: number): void {
    const turns = this.#turns;
    for (let turn = turns.first; turn && turn.replies <= endedReplies; turn = turns.first) {
      this.#timer?.cancel();
      this.#timer = undefined;
      for (const send of turn.sends) send();
      turns.shift();
    }
    if (turns.length > 0)
      this.#timer ??= systemClock.after(LONGEST_HOLD_MS, () => this.#release(this.#begun));
  }
}

/** A pipe whose messages, and whose end, wait behind the replies of its connection. */
export class PipeBehindReplies implements Pipe {
  readonly #pipe: Required<Pipe>;
  readonly #order: RepliesFirst;
  #listener: PipeListener | undefined;
  #heldBytes = 0;

  constructor(pipe: Required<Pipe>, order: RepliesFirst) {
    this.#pipe = pipe;
    this.#order = order;
  }

  get isFull(): boolean {
    return this.#pipe.isFull || this.#heldBytes >= MAX_HELD_BYTES;
  }

  listen(listener: PipeListener): void {
    this.#listener = listener;
    this.#pipe.listen({
      message: (message) => this.#listener?.message(message),
      drained: () => this.#listener?.drained(),
      finished: () => this.#listener?.finished?.(),
      closed: (reason) => this.#listener?.closed(reason),
    });
  }

  send(message: Uint8Array): void {
    this.sendPieces([message]);
  }

  sendPieces(pieces: readonly Uint8Array[]): void {
    if (!this.#order.mustHold) {
      this.#pipe.sendPieces(pieces);
      return;
    }
    const bytes = pieces.reduce((sum, piece) => sum + piece.length, 0);
    this.#heldBytes += bytes;
    this.#order.hold(() => {
      const wasFull = this.isFull;
      this.#heldBytes -= bytes;
      this.#pipe.sendPieces(pieces);
      if (wasFull && !this.isFull) this.#listener?.drained();
    });
  }

  close(error?: Error): void {
    this.#listener = undefined;
    if (this.#order.mustHold) this.#order.hold(() => this.#pipe.close(error));
    else this.#pipe.close(error);
  }
}
