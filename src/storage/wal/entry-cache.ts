import { Queue } from '../../platform/queue.ts';
import { totalEntryBytes } from '../../raft/entry.ts';
import type { Span } from './log-index.ts';

/** Keeps the newest entries of all groups in memory, within a budget. */
export class EntryCache {
  /** Entries that were read from here. */
  hits = 0;
  /** Entries that had to be read from the disk. */
  misses = 0;
  readonly #maxBytes: number;
  readonly #held = new Queue<{ readonly span: Span; readonly bytes: number }>();
  #bytes = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** Takes a span that is on disk. Before that, its entries are the only copy and must stay. */
  admit(span: Span): void {
    const bytes = totalEntryBytes(span.cached ?? []);
    this.#held.push({ span, bytes });
    this.#bytes += bytes;
    for (let oldest = this.#held.first; oldest; oldest = this.#held.first) {
      if (this.#bytes <= this.#maxBytes) break;
      this.#held.shift();
      oldest.span.cached = undefined;
      this.#bytes -= oldest.bytes;
    }
  }
}
