import type { FileSystem } from '../../platform/files.ts';
import { type Random, randomInteger } from '../../platform/random.ts';
import type { Entry } from '../../raft/entry.ts';
import type { Span } from './log-index.ts';
import { type Change, encodeRecord } from './records.ts';
import { encodeSegmentHeader, newSegment, type Segment } from './segment.ts';
import { type Batch, SegmentWriter } from './segment-writer.ts';
import type { StateFile } from './state-file.ts';

export interface JournalSetup {
  readonly files: FileSystem;
  readonly directory: string;
  readonly random: Random;
  readonly segmentBytes: number;
  readonly state: StateFile;
  readonly segments: Segment[];
  /** What a new segment must say first, so that a replay can begin with it. */
  checkpoint(): Iterable<Change>;
}

/** The stream of records that all groups share, and the segment files that it is cut into. */
export class Journal {
  readonly #setup: JournalSetup;
  readonly #writer: SegmentWriter;
  #batches: Batch[] = [];
  #removals: Promise<void> = Promise.resolve();
  #removalFailure: unknown;

  constructor(setup: JournalSetup) {
    this.#setup = setup;
    this.#writer = new SegmentWriter(setup.files);
  }

  get segments(): readonly Segment[] {
    return this.#setup.segments;
  }

  get hasUnwritten(): boolean {
    return this.#batches.length > 0;
  }

  /** Gives a record its place. Call it before the change is made to the index. */
  add(change: Change, entries: readonly Entry[] = []): Pick<Span, 'segment' | 'offset' | 'bytes'> {
    const newest = this.segments.at(-1);
    const hasRoom = newest && newest.bytes < this.#setup.segmentBytes;
    return this.#addTo(hasRoom ? newest : this.#beginSegment(newest), change, entries);
  }

  /** Makes all that was added durable. One call at a time. */
  async write(): Promise<void> {
    if (this.#removalFailure) throw this.#removalFailure;
    const { segments, state } = this.#setup;
    const batches = this.#batches;
    this.#batches = [];
    // Counted now: a purge that comes during the write is not durable when the write ends.
    const deadCount = segments.findIndex(
      (each) => each.liveRecords > 0 || each === segments.at(-1),
    );

    for (const batch of batches) {
      await this.#writer.write(batch);
      if (batch.offset > 0) continue;
      state.lastSegment = batch.segment.sequence;
      await state.write();
    }
    if (deadCount > 0) this.#remove(segments.splice(0, deadCount));
  }

  async close(): Promise<void> {
    await this.#removals;
    await this.#writer.close();
  }

  #addTo(segment: Segment, change: Change, entries: readonly Entry[]): ReturnType<Journal['add']> {
    const { salt, bytes: offset } = segment;
    let batch = this.#batches.at(-1);
    if (batch?.segment !== segment) {
      batch = { segment, offset, chunks: [] };
      this.#batches.push(batch);
    }
    // The batch that begins a segment is flushed before the file gets its name.
    const flushedBytes = batch.offset === 0 ? offset : batch.offset;
    const record = encodeRecord(change, entries, { salt, offset, flushedBytes });
    batch.chunks.push(record);
    segment.bytes += record.length;
    return { segment, offset, bytes: record.length };
  }

  #beginSegment(previous: Segment | undefined): Segment {
    const { directory, random, segments, state } = this.#setup;
    const segment = newSegment(directory, {
      sequence: (previous?.sequence ?? 0) + 1,
      salt: randomInteger(random, 1, 2 ** 32 - 1),
      previousBytes: previous?.bytes ?? 0,
      clusterId: state.clusterId,
    });
    segments.push(segment);
    this.#batches.push({ segment, offset: 0, chunks: [encodeSegmentHeader(segment)] });
    for (const change of this.#setup.checkpoint()) this.#addTo(segment, change, []);
    return segment;
  }

  /** In the background, and one by one from the oldest, so that a crash leaves no gap. */
  #remove(dead: readonly Segment[]): void {
    const { directory, files } = this.#setup;
    this.#removals = this.#removals.then(async () => {
      try {
        for (const segment of this.#removalFailure ? [] : dead) {
          segment.isRemoved = true;
          await files.remove(segment.path);
          await files.flushDirectory(directory);
        }
      } catch (error) {
        this.#removalFailure = error;
      }
    });
  }
}
