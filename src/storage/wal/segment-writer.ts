import type { WriteBuffer } from '../../base/write-buffer.ts';
import type { File, FileSystem } from '../../platform/files/file-system.ts';
import { writeWhole } from '../whole-file.ts';
import type { Segment } from './segment.ts';

/**
 * A flush is faster when the file does not grow, so a small write that would grow it brings zeros
 * for the next ones to land in.
 */
const SMALL_WRITE_BYTES = 4 * 1024;
const PADDING_BYTES = 64 * 1024;

/** Records for one stretch of one segment. They are written and flushed together. */
export interface Batch {
  readonly segment: Segment;
  /** 0 if the batch begins the segment. */
  readonly offset: number;
  readonly buffer: WriteBuffer;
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
  async write({ segment, offset, buffer }: Batch, segmentBytes: number): Promise<number> {
    const end = offset + buffer.length;
    if (offset === 0) {
      await this.close();
      await writeWhole(this.#files, segment.path, buffer.written);
      return end;
    }
    if (!this.#file) {
      this.#file = await this.#files.open(segment.path, 'write', { flushesEachWrite: true });
      this.#fileBytes = offset;
    }
    if (end > this.#fileBytes && buffer.length <= SMALL_WRITE_BYTES)
      buffer.extend(Math.max(0, Math.min(PADDING_BYTES, segmentBytes - end))).fill(0);
    this.#fileBytes = Math.max(this.#fileBytes, offset + buffer.length);
    await this.#file.write(offset, buffer.written);
    await this.#file.flush();
    return end;
  }

  async close(): Promise<void> {
    const file = this.#file;
    this.#file = undefined;
    await file?.close();
  }
}
