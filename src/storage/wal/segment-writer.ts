import type { File, FileSystem } from '../../platform/files/file-system.ts';
import { writeWhole } from '../whole-file.ts';
import type { Segment } from './segment.ts';

/**
 * A flush is faster when the file does not grow, so a small write that would grow it brings zeros
 * for the next ones to land in.
 */
const SMALL_WRITE_BYTES = 4 * 1024;
const ZEROS = Buffer.alloc(64 * 1024);

/** Records for one stretch of one segment. They are written and flushed together. */
export interface Batch {
  readonly segment: Segment;
  /** 0 if the batch begins the segment. */
  readonly offset: number;
  readonly chunks: Buffer[];
}

/** Holds the newest segment's file, and makes batches durable in it. */
export class SegmentWriter {
  readonly #files: FileSystem;
  #file: File | undefined;
  #fileBytes = 0;

  constructor(files: FileSystem) {
    this.#files = files;
  }

  /** Returns where the batch ends. No zeros are written past `segmentBytes`, where nothing would land. */
  async write({ segment, offset, chunks }: Batch, segmentBytes: number): Promise<number> {
    const end = chunks.reduce((sum, chunk) => sum + chunk.length, offset);
    if (offset === 0) {
      await this.close();
      await writeWhole(this.#files, segment.path, Buffer.concat(chunks));
      return end;
    }
    if (!this.#file) {
      this.#file = await this.#files.open(segment.path, 'write', { flushesEachWrite: true });
      this.#fileBytes = offset;
    }
    const isPadded = end > this.#fileBytes && end - offset <= SMALL_WRITE_BYTES;
    const data = Buffer.concat(
      isPadded ? [...chunks, ZEROS.subarray(0, Math.max(0, segmentBytes - end))] : chunks,
    );
    this.#fileBytes = Math.max(this.#fileBytes, offset + data.length);
    await this.#file.write(offset, data);
    await this.#file.flush();
    return end;
  }

  async close(): Promise<void> {
    const file = this.#file;
    this.#file = undefined;
    await file?.close();
  }
}
