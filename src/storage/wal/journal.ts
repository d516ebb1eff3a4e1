import { type KeelsonError, toKeelsonError } from '../../base/errors.ts';
import { WriteBuffer } from '../../base/write-buffer.ts';
import type { FileSystem } from '../../platform/files/file-system.ts';
import { type Random, randomInteger } from '../../platform/random.ts';
import type { GroupId } from '../../protocol/ids.ts';
import { CHECKPOINT_BYTES_PER_GROUP, encodeCheckpoint } from './checkpoint.ts';
import type { LogIndex, Span } from './log-index.ts';
import { type Body, type Change, encodeRecord } from './records.ts';
import { encodeSegmentHeader, newSegment, type Segment } from './segment.ts';
import { type Batch, SegmentWriter } from './segment-writer.ts';
import type { StateFile } from './state-file.ts';

/** However many groups there are, a checkpoint takes no more than one part in this many. */
const SEGMENT_TO_CHECKPOINT = 16;

/** One fills while the other is written. */
const SPARE_BUFFERS = 2;

export interface JournalSetup {
  readonly files: FileSystem;
  readonly directory: string;
  readonly random: Random;
  readonly segmentBytes: number;
  readonly state: StateFile;
  readonly segments: Segment[];
  readonly indexes: ReadonlyMap<GroupId, LogIndex>;
  /** Resolves when the reads that have begun are over. */
  readsSettled(): Promise<unknown>;
}

/** The stream of records that all groups share, and the segment files that it is cut into. */
export class Journal {
  readonly #setup: JournalSetup;
  readonly #writer: SegmentWriter;
  readonly #spareBuffers: WriteBuffer[] = [];
  #batches: Batch[] = [];
  #removals: Promise<void> = Promise.resolve();
  #removalFailure: KeelsonError | undefined;

  constructor(setup: JournalSetup) {
    this.#setup = setup;
    this.#writer = new SegmentWriter(setup.files);
  }

  get segments(): readonly Segment[] {
    return this.#setup.segments;
  }

  get failure(): KeelsonError | undefined {
    return this.#removalFailure;
  }

  /** The size at which a segment is full. */
  get segmentBytes(): number {
    const { indexes, segmentBytes } = this.#setup;
    return Math.max(
      segmentBytes,
      indexes.size * CHECKPOINT_BYTES_PER_GROUP * SEGMENT_TO_CHECKPOINT,
    );
  }

  get hasUnwritten(): boolean {
    return this.#batches.length > 0;
  }

  /** Gives a record its place. Call it before the change is made to the index. */
  add(change: Change, body: Body = []): Pick<Span, 'segment' | 'offset' | 'bytes'> {
    const newest = this.segments.at(-1);
    const hasRoom = newest && newest.bytes < this.segmentBytes;
    return this.#addTo(hasRoom ? newest : this.#beginSegment(newest), change, body);
  }

  /** Makes all that was added durable. One call at a time. */
  async write(): Promise<void> {
    const { segments, state } = this.#setup;
    const batches = this.#batches;
    this.#batches = [];
    // Counted now: a purge that comes during the write is not durable when the write ends.
    const deadCount = segments.findIndex((each) => each.liveBytes > 0 || each === segments.at(-1));

    for (const batch of batches) {
      const bytes = await this.#writer.write(batch, this.segmentBytes);
      batch.buffer.clear();
      if (this.#spareBuffers.length < SPARE_BUFFERS) this.#spareBuffers.push(batch.buffer);
      state.reached = { segment: batch.segment.sequence, bytes };
      if (batch.offset === 0) await state.write();
    }
    if (deadCount > 0) this.#remove(segments.splice(0, deadCount));
  }

  async close(): Promise<void> {
    await this.#removals;
    await this.#writer.close();
  }

  #addTo(segment: Segment, change: Change, body: Body): ReturnType<Journal['add']> {
    const { salt, bytes: offset } = segment;
    const latest = this.#batches.at(-1);
    const batch = latest?.segment === segment ? latest : this.#beginBatch(segment, offset);
    // The batch that begins a segment is flushed before the file gets its name.
    const flushedBytes = batch.offset === 0 ? offset : batch.offset;
    const bytes = encodeRecord(change, body, { salt, offset, flushedBytes }, batch.buffer);
    segment.bytes += bytes;
    return { segment, offset, bytes };
  }

  #beginBatch(segment: Segment, offset: number): Batch {
    const batch = { segment, offset, buffer: this.#spareBuffers.pop() ?? new WriteBuffer() };
    this.#batches.push(batch);
    return batch;
  }

  #beginSegment(previous: Segment | undefined): Segment {
    const { directory, indexes, random, segments, state } = this.#setup;
    const segment = newSegment(directory, {
      sequence: (previous?.sequence ?? 0) + 1,
      salt: randomInteger(random, 1, 2 ** 32 - 1),
      previousBytes: previous?.bytes ?? 0,
      clusterId: state.clusterId,
    });
    segments.push(segment);
    const header = encodeSegmentHeader(segment);
    this.#beginBatch(segment, 0).buffer.extend(header.length).set(header);
    const checkpoint: Change = { type: 'checkpoint', group: 0, index: 0, term: 0 };
    this.#addTo(segment, checkpoint, encodeCheckpoint(indexes));
    return segment;
  }

  /** In the background, and one by one from the oldest, so that a crash leaves no gap. */
  #remove(dead: readonly Segment[]): void {
    const { directory, files } = this.#setup;
    this.#removals = this.#removals.then(async () => {
      try {
        await this.#setup.readsSettled();
        for (const segment of this.#removalFailure ? [] : dead) {
          await files.remove(segment.path);
          await files.flushDirectory(directory);
        }
      } catch (error) {
        this.#removalFailure = toKeelsonError(error);
      }
    });
  }
}
