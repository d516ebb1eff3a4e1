import { withinMemory } from '../../platform/memory.ts';
import { STATUS, StatusError } from './status.ts';

/** gRPC's clients take no message of 2 GiB or more. */
const ROOM_BYTES = withinMemory(2 ** 31 - 2 ** 20, 4);
/** A reply of up to this size needs no room, so it never waits behind a large one. */
const SMALL_REPLY_BYTES = 256 * 1024;
const MAX_WAITING = 4096;

interface Waiter {
  readonly wantedBytes: number;
  begin(): void;
}

/**
 * Bounds the large replies that are being made or sent. One that finds no room drops all that it
 * has, and is made again in its turn: replies that waited half made could block each other for ever.
 */
export class ReplyRoom {
  readonly maxBytes: number;
  usedBytes = 0;
  /** In the order of their turns. The first stays here until its reply is made. */
  readonly #waiting = new Map<Reservation, Waiter>();

  constructor(maxBytes: number = ROOM_BYTES) {
    this.maxBytes = maxBytes;
  }

  take(reservation: Reservation, bytes: number): boolean {
    const [first = reservation] = this.#waiting.keys();
    if (first !== reservation || this.usedBytes + bytes > this.maxBytes) return false;
    this.usedBytes += bytes;
    return true;
  }

  giveBack(bytes: number): void {
    this.usedBytes -= bytes;
    this.#callNext();
  }

  /** One that has had a turn already keeps its place. */
  wait(reservation: Reservation, waiter: Waiter): void {
    if (this.#waiting.size >= MAX_WAITING && !this.#waiting.has(reservation))
      throw new StatusError(STATUS.RESOURCE_EXHAUSTED, `${MAX_WAITING} large replies are waiting`);
    this.#waiting.set(reservation, waiter);
    this.#callNext();
  }

  leave(reservation: Reservation): void {
    if (this.#waiting.delete(reservation)) this.#callNext();
  }

  #callNext(): void {
    const [first] = this.#waiting.values();
    if (first && (this.usedBytes === 0 || this.usedBytes + first.wantedBytes <= this.maxBytes))
      first.begin();
  }
}

/** The room that the reply to one call has. */
export class Reservation {
  readonly #room: ReplyRoom;
  #bytes = 0;
  /** Set when room was refused: what the reply had come to by then. */
  #lackedBytes: number | undefined;
  #giveUp: (() => void) | undefined;
  #isClosed = false;

  constructor(room: ReplyRoom) {
    this.#room = room;
  }

  /** False if the reply must be dropped. `nextTurn` tells what then. */
  grow(bytes: number): boolean {
    const charge = chargeOf(this.#bytes + bytes) - chargeOf(this.#bytes);
    if (this.#isClosed || (charge > 0 && !this.#room.take(this, charge))) {
      this.#lackedBytes = this.#bytes + bytes;
      return false;
    }
    this.#bytes += bytes;
    return true;
  }

  get isLacking(): boolean {
    return this.#lackedBytes !== undefined;
  }

  /** Gives back all its room, and resolves when the reply may be made again. Fails if it can never fit. */
  nextTurn(): Promise<void> {
    const lackedBytes = this.#lackedBytes ?? 0;
    const { maxBytes } = this.#room;
    this.#lackedBytes = undefined;
    this.shrink(this.#bytes);
    return new Promise((begin, reject) => {
      this.#giveUp = (): void => reject(new StatusError(STATUS.CANCELLED, 'The caller has gone'));
      if (this.#isClosed) return this.#giveUp();
      if (chargeOf(lackedBytes) > maxBytes) {
        const problem = `The reply would have over ${maxBytes} bytes, which is all that this node has room for; read the range in pages`;
        throw new StatusError(STATUS.RESOURCE_EXHAUSTED, problem);
      }
      // Its size is not known yet. Doubling the guess keeps the number of tries small.
      this.#room.wait(this, { wantedBytes: 2 * lackedBytes, begin });
    });
  }

  /** The reply is whole, and will not grow. */
  made(): void {
    this.#room.leave(this);
  }

  shrink(bytes: number): void {
    const left = Math.max(0, this.#bytes - bytes);
    const refund = chargeOf(this.#bytes) - chargeOf(left);
    this.#bytes = left;
    if (refund > 0) this.#room.giveBack(refund);
  }

  close(): void {
    this.#isClosed = true;
    this.#giveUp?.();
    this.shrink(this.#bytes);
    this.made();
  }
}

const chargeOf = (bytes: number): number => Math.max(0, bytes - SMALL_REPLY_BYTES);
