import { KeelsonError } from '../platform/errors.ts';
import { Queue } from '../platform/queue.ts';
import { MAX_MEMBERS } from './limits.ts';
import type { MemberEvent } from './member.ts';

/** Joining the largest cluster yields an event for each member at once. */
const MAX_UNREAD_EVENTS = 2 * MAX_MEMBERS;

/** Changes to the list, in order. Leaving the loop, or `close`, frees it. */
export interface MemberEvents extends AsyncIterableIterator<MemberEvent>, AsyncDisposable {
  /** Ends the stream. Idempotent. */
  close(): Promise<void>;
}

/** One reader's events. It never skips one: a reader that falls too far behind gets an error. */
export class EventStream implements MemberEvents {
  readonly #readers = new Queue<(result: IteratorResult<MemberEvent>) => void>();
  readonly #unsubscribe: () => void;
  #unread = new Queue<MemberEvent>();
  #hasEnded = false;
  #hasOverflowed = false;

  constructor(unsubscribe: () => void) {
    this.#unsubscribe = unsubscribe;
  }

  push(value: MemberEvent): void {
    const reader = this.#readers.shift();
    if (reader) {
      reader({ done: false, value });
    } else if (this.#unread.length < MAX_UNREAD_EVENTS) {
      this.#unread.push(value);
    } else {
      this.#hasOverflowed = true;
      this.end();
    }
  }

  /** What has been pushed can still be read. */
  end(): void {
    this.#hasEnded = true;
    this.#unsubscribe();
    while (this.#readers.length > 0) this.#readers.shift()?.({ done: true, value: undefined });
  }

  async next(): Promise<IteratorResult<MemberEvent>> {
    const value = this.#unread.shift();
    if (value) return { done: false, value };
    if (this.#hasOverflowed) {
      this.#hasOverflowed = false;
      const problem = `The reader fell more than ${MAX_UNREAD_EVENTS} events behind: watch again`;
      throw new KeelsonError('RATE_LIMITED', problem);
    }
    if (this.#hasEnded) return { done: true, value: undefined };
    return new Promise((resolve) => this.#readers.push(resolve));
  }

  async return(): Promise<IteratorResult<MemberEvent>> {
    await this.close();
    return { done: true, value: undefined };
  }

  async close(): Promise<void> {
    this.#unread = new Queue();
    this.#hasOverflowed = false;
    this.end();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
