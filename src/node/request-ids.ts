import { type Random, randomHex } from '../platform/random.ts';
import type { RequestId } from './request-id.ts';

const CLIENT_ID_DIGITS = 24;

/** Numbers one client's writes, and knows the oldest that is still pending. */
export class RequestIds {
  readonly #client: string;
  readonly #pending = new Set<number>();
  #nextSequence = 1;
  #oldestPending = 1;

  constructor(random: Random) {
    this.#client = randomHex(random, CLIENT_ID_DIGITS);
  }

  take(sinceIndex: number): RequestId {
    const sequence = this.#nextSequence++;
    this.#pending.add(sequence);
    return { client: this.#client, sequence, oldestPending: this.#oldestPending, sinceIndex };
  }

  /** The write will never be sent again. */
  release({ sequence }: RequestId): void {
    this.#pending.delete(sequence);
    while (this.#oldestPending < this.#nextSequence && !this.#pending.has(this.#oldestPending)) {
      this.#oldestPending++;
    }
  }
}
