import type { FileSystem } from '../../platform/files/file-system.ts';
import type { Entry } from '../../raft/entry.ts';
import { RangeResult } from '../log-rules.ts';
import { damaged, withFile } from '../whole-file.ts';
import type { EntryCache } from './entry-cache.ts';
import type { LogIndex, Span } from './log-index.ts';
import { decodeRecord, entriesIn } from './records.ts';

/** Records that lie this close together in a file are fetched by one read. */
const MAX_READ_BYTES = 1024 * 1024;

/** Reads entries, from the cache where it can and otherwise from the disk. */
export class SpanReader {
  readonly #files: FileSystem;
  readonly #cache: EntryCache;
  readonly #reads = new Set<Promise<unknown>>();

  constructor(files: FileSystem, cache: EntryCache) {
    this.#files = files;
    this.#cache = cache;
  }

  range(index: LogIndex, from: number, to: number, maxBytes: number): Promise<Entry[]> {
    const spans = choose(index, from, to, maxBytes);
    const reading = this.#collect(spans, from, to, maxBytes);
    return spans.every(({ cached }) => cached) ? reading : this.#track(reading);
  }

  /** All the entries in the record of `spans[start]`, and in each next one that lies near it. */
  recordsNear(spans: readonly Span[], start: number): Promise<Entry[][]> {
    return this.#track(this.#fetch(spans, start));
  }

  /** Resolves when the reads that have begun are over. Until then, their files must stay. */
  settled(): Promise<unknown> {
    return Promise.allSettled(this.#reads);
  }

  #track<Value>(reading: Promise<Value>): Promise<Value> {
    this.#reads.add(reading);
    return reading.finally(() => this.#reads.delete(reading));
  }

  async #collect(spans: Span[], from: number, to: number, maxBytes: number): Promise<Entry[]> {
    const result = new RangeResult(maxBytes);
    for (let slot = 0; slot < spans.length; ) {
      const { cached } = spans[slot] as Span;
      for (const entries of cached ? [cached] : await this.#fetch(spans, slot)) {
        const { firstIndex, lastIndex } = spans[slot++] as Span;
        const before = result.entries.length;
        const start = Math.max(from, firstIndex) - firstIndex;
        const hasRoom = result.take(entries, start, Math.min(to, lastIndex + 1) - firstIndex);
        this.#cache[cached ? 'hits' : 'misses'] += result.entries.length - before;
        if (!hasRoom) return result.entries;
      }
    }
    return result.entries;
  }

  async #fetch(spans: readonly Span[], start: number): Promise<Entry[][]> {
    const first = spans[start] as Span;
    const { segment, offset } = first;
    const near = [first];
    let end = offset + first.bytes;
    for (let span = spans[start + 1]; span; span = spans[start + near.length]) {
      // A record that is in memory may not have been written yet.
      if (span.cached || span.segment !== segment || span.offset < end) break;
      if (span.offset + span.bytes > offset + MAX_READ_BYTES) break;
      near.push(span);
      end = span.offset + span.bytes;
    }
    const opening = this.#files.open(segment.path, 'read');
    const data = await withFile(opening, (file) => file.read(offset, end - offset));
    return near.map((span) => {
      const record = decodeRecord(data.subarray(span.offset - offset), segment.salt, span.offset);
      if (!record) throw damaged(segment.path, span.offset, 'a record has a wrong checksum');
      return entriesIn(record);
    });
  }
}

/** Copies of the spans, which no change to the log or the cache touches while the disk is read. */
function choose(index: LogIndex, from: number, to: number, maxBytes: number): Span[] {
  const spans: Span[] = [];
  let leastBytes = 0;
  for (const span of index.spansFrom(from)) {
    if (span.firstIndex >= to || leastBytes > maxBytes) break;
    spans.push({ ...span });
    if (span.firstIndex >= from && !span.isCut) leastBytes += span.bytes;
  }
  return spans;
}
