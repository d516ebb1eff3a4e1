import { KeelsonError } from '../../base/errors.ts';
import { Queue } from '../../base/queue.ts';
import { abortedError, onAbort } from '../../base/wait.ts';
import type { Event } from '../../protocol/generated/keelson_keys.ts';
import { countArgument, invalidArgument } from '../arguments.ts';
import { lostPlace } from '../calls/histories.ts';
import type { Scope } from '../calls/scope.ts';
import { shardsOf } from '../keys/scan.ts';
import type { Selection } from '../keys/targets.ts';
import { Cursor, type Notice, type Sink } from './cursor.ts';
import { eventOf, type ProgressEvent, type WatchEvent, type WatchOptions } from './events.ts';

const DEFAULT_BUFFER_EVENTS = 1000;
const MAX_BUFFER_BYTES = 4 * 1024 * 1024;
/** How often a quiet watcher learns the revision, so that it can resume after a long time. */
const DEFAULT_WAIT_MS = 10_000;

type Reader<Item> = {
  resolve(result: IteratorResult<Item>): void;
  reject(error: KeelsonError): void;
};

/**
 * Changes in revision order, with no gap and no duplicate. It moves to another node by itself. If
 * the consumer falls behind the history, iteration fails with `COMPACTED`.
 */
export class Watcher<Item = WatchEvent> implements AsyncIterableIterator<Item>, AsyncDisposable {
  readonly #includes: Selection['includes'];
  readonly #wantsProgress: boolean;
  readonly #maxEvents: number;
  /** An event, or the revision of a progress notice. */
  readonly #buffer = new Queue<Event | number>();
  readonly #readers: Reader<Item>[] = [];
  #cursors: Cursor[] = [];
  #bytes = 0;
  #hasNotice = false;
  #flows = 0;
  #stopListening: (() => void) | undefined;
  #stopFollowingHistory: (() => void) | undefined;
  /** Set once it has ended: the error that is yet to be thrown, or null. */
  #end: KeelsonError | null | undefined;

  /** @internal */
  static async open<Item>(
    scope: Scope,
    selection: Selection,
    options: WatchOptions,
  ): Promise<Watcher<Item>> {
    const { signal, initial, previous = false } = options;
    const fromRevision = countArgument('fromRevision', options.fromRevision);
    if (initial && fromRevision > 0)
      throw invalidArgument('A watch begins with initial or with fromRevision, not both');
    const waitMs = countArgument('progressMs', options.progressMs) || DEFAULT_WAIT_MS;
    const shards = shardsOf(scope, selection.range, options.fromRevision);

    const watcher = new Watcher<Item>(selection, options);
    const request = {
      range: selection.range,
      fromRevision,
      skip: 0,
      wantsPrevious: previous,
      previousByRevision: false,
      waitMs,
      maxEvents: watcher.#maxEvents,
    };
    watcher.#cursors = shards.map(
      (shard) =>
        new Cursor(scope, watcher as unknown as Sink, { type: 'changes', ...request, shard }),
    );
    try {
      await Promise.all(watcher.#cursors.map((cursor) => cursor.open(options)));
      if (signal?.aborted) throw abortedError(signal);
    } catch (error) {
      await watcher.close();
      throw error;
    }
    watcher.#stopFollowingHistory = scope.context.channel.histories?.changed.subscribe(() =>
      watcher.fail(lostPlace('watcher')),
    );
    watcher.#stopListening = signal && onAbort(signal, () => void watcher.close());
    return watcher;
  }

  private constructor({ includes }: Selection, { bufferEvents, progressMs }: WatchOptions) {
    this.#includes = includes;
    this.#wantsProgress = progressMs !== undefined;
    this.#maxEvents = countArgument('bufferEvents', bufferEvents) || DEFAULT_BUFFER_EVENTS;
  }

  /** Waits for the next event. If the watch has failed, it rejects once, after the last event. */
  next(): Promise<IteratorResult<Item>> {
    return new Promise((resolve, reject) => {
      this.#readers.push({ resolve, reject });
      this.#flow();
    });
  }

  /** Closes the watcher, as leaving a `for await` loop does. */
  async return(): Promise<IteratorResult<Item>> {
    await this.close();
    return { done: true, value: undefined };
  }

  /** Ends the iteration, and frees the watcher on its node. Idempotent. */
  async close(): Promise<void> {
    while (this.#buffer.length > 0) this.#buffer.shift();
    this.#finish(null);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  deliver(events: readonly Event[], throughRevision: number | undefined, notice: Notice): void {
    if (this.#end !== undefined) return;
    const lengthBefore = this.#buffer.length;
    for (const event of events) {
      if (this.#includes && !this.#includes(event.entry.key)) continue;
      this.#buffer.push(event);
      this.#bytes += bytesOf(event);
    }
    const isDue =
      notice === 'always' || (notice === 'ifQuiet' && this.#buffer.length === lengthBefore);
    if (isDue && this.#wantsProgress && throughRevision !== undefined && !this.#hasNotice) {
      this.#buffer.push(throughRevision);
      this.#hasNotice = true;
    }
    // A consumer that waits runs before the next request is made.
    if (this.#serve()) queueMicrotask(() => this.#flow());
    else this.#flow();
  }

  /** @internal */
  fail(error: KeelsonError): void {
    // What has been fetched is delivered first. Closing the client or its engine just ends the loop.
    if (this.#end === undefined) this.#finish(error.code === 'CLOSED' ? null : error);
  }

  #finish(end: KeelsonError | null): void {
    this.#end = end;
    this.#stopListening?.();
    this.#stopFollowingHistory?.();
    for (const cursor of this.#cursors.splice(0))
      cursor.stop(new KeelsonError('CLOSED', 'The watcher is closed'));
    this.#flow();
  }

  /** An embedded node answers from within `fetch`, so a call that comes meanwhile waits its turn. */
  #flow(): void {
    if (this.#flows++ > 0) return;
    for (; this.#flows > 0; this.#flows--) {
      this.#serve();
      const hasRoom = this.#buffer.length <= this.#maxEvents / 2 && this.#bytes <= MAX_BUFFER_BYTES;
      if (hasRoom) for (const cursor of this.#cursors) cursor.fetch();
    }
  }

  /** True if it gave some reader its answer. */
  #serve(): boolean {
    const waiting = this.#readers.length;
    while (this.#readers.length > 0 && (this.#buffer.length > 0 || this.#end !== undefined)) {
      const reader = this.#readers.shift() as Reader<Item>;
      const item = this.#buffer.shift();
      if (item !== undefined) {
        reader.resolve({ done: false, value: this.#present(item) as Item });
      } else if (this.#end) {
        reader.reject(this.#end);
        this.#end = null;
      } else {
        reader.resolve({ done: true, value: undefined });
      }
    }
    return this.#readers.length < waiting;
  }

  #present(item: Event | number): WatchEvent | ProgressEvent {
    if (typeof item === 'number') {
      this.#hasNotice = false;
      return { type: 'progress', revision: item };
    }
    this.#bytes -= bytesOf(item);
    return eventOf(item);
  }
}

function bytesOf({ entry, previous }: Event): number {
  return entry.key.length + entry.value.length + (previous?.value.length ?? 0);
}
