import { KeelsonError } from './errors.ts';
import { Queue } from './queue.ts';
import type { Topic } from './topic.ts';
import { checkWaitOptions, onAbort } from './wait.ts';

const DEFAULT_BUFFER_EVENTS = 65_536;

export interface EventOptions {
  /** Ends the stream. */
  readonly signal?: AbortSignal | undefined;
  /** How far the consumer may fall behind before it gets `FELL_BEHIND`. 65,536 by default. */
  readonly bufferEvents?: number | undefined;
}

/** Events in order, with none skipped. Leaving the loop, or `close`, frees it. */
export class EventStream<Event> implements AsyncIterableIterator<Event>, AsyncDisposable {
  readonly #unread = new Queue<{ readonly event: Event }>();
  readonly #readers: (() => void)[] = [];
  readonly #stops: (() => void)[] = [];
  #hasEnded = false;
  #failure: KeelsonError | undefined;

  /** @internal */
  constructor(
    topic: Pick<Topic<unknown>, 'subscribe'>,
    { signal, bufferEvents = DEFAULT_BUFFER_EVENTS }: EventOptions,
    first: readonly Event[] = [],
  ) {
    checkWaitOptions({ signal });
    if (!Number.isInteger(bufferEvents) || bufferEvents < 1) {
      const problem = `bufferEvents must be a whole number above 0, not ${String(bufferEvents)}`;
      throw new KeelsonError('INVALID_REQUEST', problem);
    }
    for (const event of first) this.#unread.push({ event });
    const take = (event: unknown): void => {
      if (this.#unread.length < bufferEvents) {
        this.#unread.push({ event: event as Event });
        this.#readers.shift()?.();
      } else {
        this.#failure = new KeelsonError(
          'FELL_BEHIND',
          `More than ${bufferEvents} events were left unread (bufferEvents)`,
        );
        this.#end();
      }
    };
    this.#stops.push(topic.subscribe(take, () => this.#end()));
    if (signal) this.#stops.push(onAbort(signal, () => void this.close()));
  }

  async next(): Promise<IteratorResult<Event>> {
    while (this.#unread.length === 0 && !this.#hasEnded)
      await new Promise<void>((resolve) => this.#readers.push(resolve));
    const first = this.#unread.shift();
    if (first) return { done: false, value: first.event };
    const failure = this.#failure;
    this.#failure = undefined;
    if (failure) throw failure;
    return { done: true, value: undefined };
  }

  async return(): Promise<IteratorResult<Event>> {
    await this.close();
    return this.next();
  }

  /** Idempotent. */
  async close(): Promise<void> {
    while (this.#unread.length > 0) this.#unread.shift();
    this.#failure = undefined;
    this.#end();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #end(): void {
    this.#hasEnded = true;
    for (const stop of this.#stops.splice(0)) stop();
    for (const reader of this.#readers.splice(0)) reader();
  }
}
