import { SequenceMap } from '../base/sequence-map.ts';
import { type Random, randomHex } from '../platform/random.ts';
import type { RequestId } from './request-id.ts';

const CLIENT_ID_DIGITS = 24;

/** Numbers one client's writes, and knows the oldest that is still pending. */
export class RequestIds {
  readonly #client: string;
  readonly #pending = new SequenceMap<true>();
  #nextSequence = 1;

  constructor(random: Random) {
    this.#client = randomHex(random, CLIENT_ID_DIGITS);
  }

  take(sinceIndex: number): RequestId {
    const sequence = this.#nextSequence++;
    this.#pending.add(sequence, true);
    return {
      client: this.#client,
      sequence,
      oldestPending: this.#pending.lowest ?? sequence,
      sinceIndex,
    };
  }

  /** The write will never be sent again. */
  release({ sequence }: RequestId): void {
    this.#pending.take(sequence);
  }
}
