import { toText } from '../../base/byte-string.ts';
import type { WaitOptions } from '../../base/wait.ts';
import type { Event } from '../../protocol/generated/keelson_keys.ts';
import { Entry, plainBytes } from '../keys/entry.ts';
import { bytesAsJson, INSPECT, type Inspection, inspected, readable } from '../keys/printing.ts';

/** The options of `watch`. `timeoutMs` is for opening the watch, and `signal` also ends it later. */
export interface WatchOptions extends WaitOptions {
  /** Begin with the changes of this revision. By default, with the next change. */
  readonly fromRevision?: number | undefined;
  /** Begin with a `put` for each key that there is, in key order, and go on with the changes since. */
  readonly initial?: boolean | undefined;
  /** Give each event the entry that it replaced. */
  readonly previous?: boolean | undefined;
  /** Add a `progress` event after about this long with no change, and after the `initial` keys. */
  readonly progressMs?: number | undefined;
  /** How many events to fetch ahead of the consumer. 1,000 by default. */
  readonly bufferEvents?: number | undefined;
}

/** What a put and a delete have in common. */
interface Change {
  /** The key as UTF-8 text. */
  readonly key: string;
  /** The key as bytes. */
  readonly keyBytes: Uint8Array;
  /** The store's revision that made the change. */
  readonly revision: number;
  /** With the option `previous`, what the key held before. */
  readonly previous: Entry | undefined;
}

/** A key was written, or was deleted. An expiry is a delete. */
export type WatchEvent =
  | (Change & { readonly type: 'put'; readonly entry: Entry })
  | (Change & { readonly type: 'delete'; readonly entry: undefined });

/** Every change through `revision` has been delivered. */
export interface ProgressEvent {
  readonly type: 'progress';
  /** To go on from here later, watch with `fromRevision` one higher. */
  readonly revision: number;
}

class ChangeEvent {
  readonly type: WatchEvent['type'];
  readonly key: string;
  readonly keyBytes: Uint8Array;
  readonly revision: number;
  readonly entry: Entry | undefined;
  readonly previous: Entry | undefined;

  constructor({ entry: stored, previous }: Event) {
    const entry = stored.version === 0 ? undefined : new Entry(stored);
    this.type = entry ? 'put' : 'delete';
    this.key = entry?.key ?? toText(stored.key);
    this.keyBytes = entry?.keyBytes ?? plainBytes(stored.key);
    this.revision = stored.revision;
    this.entry = entry;
    this.previous = previous && new Entry(previous);
  }

  toJSON(): Record<string, unknown> {
    const { type, keyBytes, revision, entry, previous } = this;
    return { type, ...bytesAsJson('key', keyBytes), revision, entry, previous };
  }

  [INSPECT](...inspection: Inspection): string {
    const fields = { ...this, key: readable(this.keyBytes), keyBytes: undefined };
    return inspected('WatchEvent', fields, inspection);
  }
}

export function eventOf(event: Event): WatchEvent {
  return new ChangeEvent(event) as WatchEvent;
}
