import { Queue } from '../../base/queue.ts';
import { totalEntryBytes } from '../../raft/entry.ts';
import type { Span } from './log-index.ts';
import type { Readers } from './readers.ts';

/**
 * Past this many entries or bytes, those that all readers are done with go early. Kept any longer, they would outlive
 * the collector's young generation, and only a full collection would free them.
 */
const SHORT_LIVED = { entries: 4096, bytes: 1024 * 1024 };

interface Held {
  readonly readers: Readers;
  readonly span: Span;
  readonly bytes: number;
}

/** Keeps the newest entries of all groups in memory, within a budget. */
export class EntryCache {
  /** Entries that were read from here. */
  hits = 0;
  /** Entries that had to be read from the disk. */
  misses = 0;
  readonly #maxBytes: number;
  readonly #held = new Queue<Held>();
  #bytes = 0;
  #entries = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** Takes a span that is on disk. Before that, its entries are the only copy and must stay. */
  admit(readers: Readers, span: Span): void {
    const bytes = totalEntryBytes(span.cached ?? []);
    this.#held.push({ readers, span, bytes });
    this.#bytes += bytes;
    this.#entries += span.cached?.length ?? 0;
    for (let oldest = this.#held.first; oldest && this.#mustGo(oldest); oldest = this.#held.first) {
      this.#held.shift();
      this.#bytes -= oldest.bytes;
      this.#entries -= oldest.span.cached?.length ?? 0;
      oldest.span.cached = undefined;
    }
  }

  #mustGo({ readers, span }: Held): boolean {
    if (this.#bytes > this.#maxBytes) return true;
    const isCrowded = this.#entries > SHORT_LIVED.entries || this.#bytes > SHORT_LIVED.bytes;
    return isCrowded && readers.areDoneWith(span.lastIndex);
  }
}
