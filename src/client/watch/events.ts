import { toText } from '../../base/byte-string.ts';
import type { WaitOptions } from '../../base/wait.ts';
import type { Event } from '../../protocol/generated/keelson_keys.ts';
import { Entry, plainBytes } from '../keys/entry.ts';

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

interface Change {
  readonly key: string;
  readonly keyBytes: Uint8Array;
  readonly revision: number;
  /** With the option `previous`, what the key held before. */
  readonly previous: Entry | undefined;
}

export type WatchEvent =
  | (Change & { readonly type: 'put'; readonly entry: Entry })
  | (Change & { readonly type: 'delete'; readonly entry: undefined });

/** Every change through `revision` has been delivered. */
export interface ProgressEvent {
  readonly type: 'progress';
  readonly revision: number;
}

export function eventOf({ entry: stored, previous: before }: Event): WatchEvent {
  const { revision } = stored;
  const previous = before && new Entry(before);
  if (stored.version === 0) {
    return {
      type: 'delete',
      key: toText(stored.key),
      keyBytes: plainBytes(stored.key),
      revision,
      entry: undefined,
      previous,
    };
  }
  const entry = new Entry(stored);
  return { type: 'put', key: entry.key, keyBytes: entry.keyBytes, revision, entry, previous };
}
