import type { FileSystem } from '../../platform/files.ts';
import type { Entry } from '../../raft/entry.ts';
import { RangeResult } from '../log-rules.ts';
import { damaged, withFile } from '../whole-file.ts';
import type { EntryCache } from './entry-cache.ts';
import type { LogIndex, Span } from './log-index.ts';
import { decodeRecord, entriesIn } from './records.ts';

/** Records that lie this close together in a file are fetched by one read. */
const MAX_READ_BYTES = 1024 * 1024;
/** The first record of a range may hold this much that comes before the range. */
const SLACK_BYTES = 128 * 1024;

/** Reads ranges of entries, from the cache where it can and otherwise from the disk. */
export class SpanReader {
  readonly #files: FileSystem;
  readonly #cache: EntryCache;

  constructor(files: FileSystem, cache: EntryCache) {
    this.#files = files;
    this.#cache = cache;
  }

  async range(index: LogIndex, from: number, to: number, maxBytes: number): Promise<Entry[]> {
    const spans = choose(index, from, to, maxBytes);
    const result = new RangeResult(maxBytes);
    for (const [slot, span] of spans.entries()) {
      const wasCached = span.cached !== undefined && !span.isFetched;
      if (!span.cached && !(await this.#fetch(spans.slice(slot)))) return [];
      const before = result.entries.length;
      const start = Math.max(from, span.firstIndex) - span.firstIndex;
      const end = Math.min(to, span.lastIndex + 1) - span.firstIndex;
      const hasRoom = result.take(span.cached ?? [], start, end);
      this.#cache[wasCached ? 'hits' : 'misses'] += result.entries.length - before;
      if (!hasRoom) break;
    }
    return result.entries;
  }

  /** Fills the first span and those that lie near it. False if their file has been removed. */
  async #fetch(spans: readonly Chosen[]): Promise<boolean> {
    const { segment, offset: start, bytes } = spans[0] as Chosen;
    const limit = start + Math.max(bytes, MAX_READ_BYTES);
    const near = spans.filter(
      (span) =>
        span.segment === segment && span.offset >= start && span.offset + span.bytes <= limit,
    );
    const end = near.reduce((last, span) => Math.max(last, span.offset + span.bytes), start);
    let data: Buffer;
    try {
      const opening = this.#files.open(segment.path, 'read');
      data = await withFile(opening, (file) => file.read(start, end - start));
    } catch (error) {
      if (segment.isRemoved) return false;
      throw error;
    }
    for (const span of near.filter(({ cached }) => !cached)) {
      const record = decodeRecord(data.subarray(span.offset - start), segment.salt, span.offset);
      if (!record) throw damaged(segment.path, span.offset, 'a record has a wrong checksum');
      span.cached = entriesIn(record);
      span.isFetched = true;
    }
    return true;
  }
}

/** A copy of a span, which no change to the log or the cache touches while the disk is read. */
interface Chosen extends Span {
  isFetched: boolean;
}

function choose(index: LogIndex, from: number, to: number, maxBytes: number): Chosen[] {
  const spans: Chosen[] = [];
  let bytes = 0;
  for (const span of index.spansFrom(from)) {
    if (span.firstIndex >= to || bytes > maxBytes + SLACK_BYTES) break;
    spans.push({ ...span, isFetched: false });
    bytes += span.bytes;
  }
  return spans;
}
