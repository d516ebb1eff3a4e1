import { KeelsonError } from './errors.ts';
import { heldBytes } from './held-bytes.ts';
import { Queue } from './queue.ts';
import { checkWaitOptions, onAbort } from './wait.ts';

const DEFAULT_BUFFER_EVENTS = 65_536;
const DEFAULT_BUFFER_BYTES = 1024 * 1024 * 1024;

/** The options of a stream of events. */
export interface EventOptions {
  /** Ends the stream. */
  readonly signal?: AbortSignal | undefined;
  /** How far the consumer may fall behind before it gets `FELL_BEHIND`. 65,536 by default. */
  readonly bufferEvents?: number | undefined;
  /** The same limit, for the strings and byte arrays in the unread events. 1 GiB by default. */
  readonly bufferBytes?: number | undefined;
}

/** A `Topic`, or anything like one. It may give a reason for its end, which the reader gets after the last event. */
export interface EventSource {
  subscribe(take: (event: unknown) => void, ended: (failure?: KeelsonError) => void): () => void;
}

/** Events in order, with none skipped. Leaving the loop, or `close`, frees it. */
export class EventStream<Event> implements AsyncIterableIterator<Event>, AsyncDisposable {
  readonly #unread = new Queue<{ readonly event: Event; readonly bytes: number }>();
  readonly #readers: (() => void)[] = [];
  readonly #stops: (() => void)[] = [];
  #unreadBytes = 0;
  #hasEnded = false;
  #failure: KeelsonError | undefined;

  /** @internal */
  constructor(
    source: EventSource,
    {
      signal,
      bufferEvents = DEFAULT_BUFFER_EVENTS,
      bufferBytes = DEFAULT_BUFFER_BYTES,
    }: EventOptions,
    first: readonly Event[] = [],
  ) {
    checkWaitOptions({ signal });
    for (const [name, limit] of Object.entries({ bufferEvents, bufferBytes })) {
      if (Number.isInteger(limit) && limit >= 1) continue;
      const problem = `${name} must be a whole number above 0, not ${String(limit)}`;
      throw new KeelsonError('INVALID_REQUEST', problem);
    }
    for (const event of first) this.#unread.push({ event, bytes: 0 });
    const take = (event: unknown): void => {
      if (this.#unread.length >= bufferEvents) {
        this.#fallBehind(`More than ${bufferEvents} events were left unread (bufferEvents)`);
      } else if (this.#unreadBytes >= bufferBytes) {
        this.#fallBehind(`More than ${bufferBytes} bytes were left unread (bufferBytes)`);
      } else {
        const bytes = heldBytes(event);
        this.#unreadBytes += bytes;
        this.#unread.push({ event: event as Event, bytes });
        this.#readers.shift()?.();
      }
    };
    this.#stops.push(source.subscribe(take, (failure) => this.#end(failure)));
    if (signal && !this.#hasEnded) this.#stops.push(onAbort(signal, () => void this.close()));
  }

  /** Waits for the next event. If the stream has failed, it rejects once, after the last event. */
  async next(): Promise<IteratorResult<Event>> {
    while (this.#unread.length === 0 && !this.#hasEnded)
      await new Promise<void>((resolve) => this.#readers.push(resolve));
    const first = this.#unread.shift();
    this.#unreadBytes -= first?.bytes ?? 0;
    if (first) return { done: false, value: first.event };
    const failure = this.#failure;
    this.#failure = undefined;
    if (failure) throw failure;
    return { done: true, value: undefined };
  }

  /** Closes the stream, as leaving a `for await` loop does. */
  async return(): Promise<IteratorResult<Event>> {
    await this.close();
    return this.next();
  }

  /** Ends the stream, and drops the events that are unread. Idempotent. */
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

  #fallBehind(problem: string): void {
    this.#end(new KeelsonError('FELL_BEHIND', problem));
  }

  #end(failure?: KeelsonError): void {
    this.#failure ??= failure;
    this.#hasEnded = true;
    for (const stop of this.#stops.splice(0)) stop();
    for (const reader of this.#readers.splice(0)) reader();
  }
}
