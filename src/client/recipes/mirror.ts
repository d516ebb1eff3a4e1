import { inByteOrder } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import { type EventOptions, EventStream } from '../../base/event-stream.ts';
import { Topic } from '../../base/topic.ts';
import type { WaitOptions } from '../../base/wait.ts';
import type { Event } from '../../protocol/generated/keelson_keys.ts';
import { type Bytes, bytesArgument, countArgument } from '../arguments.ts';
import type { Scope } from '../calls/scope.ts';
import { Entry } from '../keys/entry.ts';
import { shardsOf } from '../keys/scan.ts';
import type { Selection } from '../keys/targets.ts';
import { checkOptions, EVENT_OPTIONS, type OptionNames, WAIT_OPTIONS } from '../option-names.ts';
import { eventOf, type WatchEvent } from '../watch/events.ts';
import { hasCode, isMendable, persist } from './persist.ts';
import { DEFAULT_COPY_BYTES, RangeCopy } from './range-copy.ts';

/** The options of `mirror`. `signal` and `timeoutMs` are for the first reading only. */
export interface MirrorOptions extends WaitOptions {
  /** How much it may hold: the keys, the values, and 160 bytes for each. 256 MiB by default. */
  readonly maxBytes?: number | undefined;
}

const MIRROR_OPTIONS: OptionNames<MirrorOptions> = { maxBytes: true, ...WAIT_OPTIONS };

/** A copy of some keys in this process. It is always as they stood at some revision, and follows the store. */
export class Mirror implements AsyncDisposable {
  readonly #copies: readonly RangeCopy[];
  readonly #changes = new Topic<WatchEvent>();
  readonly #closed = new AbortController();
  #isListenedTo = false;

  /** @internal */
  static async open(scope: Scope, selection: Selection, options: MirrorOptions): Promise<Mirror> {
    const { signal, timeoutMs, maxBytes } = checkOptions('mirror', options, MIRROR_OPTIONS);
    const mirror = new Mirror(scope, selection, countArgument('maxBytes', maxBytes));
    const fill = async (ended: AbortSignal): Promise<void> => {
      const wait = { signal: ended, timeoutMs };
      const catchUp = async (copy: RangeCopy): Promise<void> => {
        await copy.catchUp(wait);
        // The first reading may have taken a long time.
        if (!copy.isCurrent) await copy.catchUp(wait);
      };
      const outcomes = await Promise.allSettled(mirror.#copies.map(catchUp));
      for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
    };
    await persist(scope, signal, fill, (error) => hasCode(error, 'COMPACTED'));
    for (const copy of mirror.#copies)
      copy.follow(mirror.#closed.signal, isMendable).catch((error) => mirror.#end(error));
    return mirror;
  }

  private constructor(scope: Scope, selection: Selection, maxBytes: number) {
    const room = { maxBytes: maxBytes || DEFAULT_COPY_BYTES, bytes: 0 };
    const changed = (events: readonly Event[]): void => {
      if (this.#isListenedTo) for (const event of events) this.#changes.publish(eventOf(event));
    };
    this.#copies = shardsOf(scope, selection.range).map(
      (shard) => new RangeCopy({ scope, selection, shard, room, changed }),
    );
  }

  /** The revision whose state it holds. 0 if its keys are in several shards, which each count their own. */
  get revision(): number {
    return this.#copies.length === 1 ? (this.#copies[0] as RangeCopy).revision : 0;
  }

  /** If true, it has every write that was acknowledged more than 4 seconds ago. False in an outage. */
  get isCurrent(): boolean {
    return !this.#closed.signal.aborted && this.#copies.every((copy) => copy.isCurrent);
  }

  /** Why it is not current, if a failure is the cause. */
  get error(): KeelsonError | undefined {
    return this.#closed.signal.reason ?? this.#copies.find((copy) => copy.error)?.error;
  }

  /** How many keys it holds. */
  get size(): number {
    return this.#copies.reduce((sum, { entries }) => sum + entries.size, 0);
  }

  /** Undefined if there is no such key among those that it copies. */
  get(key: Bytes): Entry | undefined {
    const wanted = bytesArgument('key', key);
    for (const { entries } of this.#copies) {
      const stored = entries.get(wanted);
      if (stored) return new Entry(stored);
    }
    return undefined;
  }

  /** All that it holds now, in byte order of the keys. */
  entries(): Entry[] {
    return this.#copies
      .flatMap(({ entries }) => [...entries.values()])
      .sort((one, other) => inByteOrder(one.key, other.key))
      .map((stored) => new Entry(stored));
  }

  /**
   * Its changes from now on, each after it has been applied. Where it had to read the keys afresh,
   * these are the differences from what it held. The stream ends when the mirror does.
   */
  changes(options: EventOptions = {}): EventStream<WatchEvent> {
    this.#isListenedTo = true;
    return new EventStream(this.#changes, checkOptions('mirror.changes', options, EVENT_OPTIONS));
  }

  /** Stops following the store. What it holds can still be read. Idempotent. */
  async close(): Promise<void> {
    this.#end(new KeelsonError('CLOSED', 'The mirror is closed'));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #end(reason: unknown): void {
    this.#closed.abort(reason);
    this.#changes.end();
  }
}
