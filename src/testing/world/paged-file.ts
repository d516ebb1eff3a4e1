import type { Random } from '../../platform/random.ts';

/** What a disk writes whole or not at all. */
export const PAGE_BYTES = 512;

/** A file's contents twice over: as the kernel's cache has them, and as the disk does. */
export class PagedFile {
  /** Both are as long as each other, and zero past their sizes. */
  #cached: Buffer = Buffer.alloc(0);
  #durable: Buffer = Buffer.alloc(0);
  #size = 0;
  #durableSize = 0;
  readonly #dirtyPages = new Set<number>();

  get size(): number {
    return this.#size;
  }

  get dirtyPages(): number[] {
    return [...this.#dirtyPages];
  }

  /** What a power loss is sure to leave. */
  get durableBytes(): Buffer {
    return Buffer.from(this.#durable.subarray(0, this.#durableSize));
  }

  read(offset: number, length: number): Buffer {
    return Buffer.from(this.#cached.subarray(offset, Math.min(offset + length, this.#size)));
  }

  write(offset: number, data: Uint8Array): void {
    if (data.length === 0) return;
    const end = offset + data.length;
    this.#reserve(end);
    this.#cached.set(data, offset);
    this.#size = Math.max(this.#size, end);
    this.#markDirty(offset, end);
  }

  truncate(size: number): void {
    this.#reserve(size);
    if (size < this.#size) {
      this.#cached.fill(0, size, this.#size);
      this.#markDirty(size, this.#size);
    }
    this.#size = size;
  }

  /** Puts these pages, and the file's size, on the disk. */
  persist(pages: readonly number[]): void {
    for (const page of pages) {
      const start = page * PAGE_BYTES;
      this.#cached.copy(this.#durable, start, start, start + PAGE_BYTES);
      this.#dirtyPages.delete(page);
    }
    this.#setDurableSize(this.#size);
  }

  /** As Linux does after a failed flush: the pages can still be read, but will never be written. */
  markClean(): void {
    this.#dirtyPages.clear();
  }

  /** Each dirty page, and the change of size, survives with the chance `keptShare`. */
  losePower(random: Random, keptShare: number): void {
    const size = random() < keptShare ? this.#size : this.#durableSize;
    for (const page of this.#dirtyPages) {
      const start = page * PAGE_BYTES;
      if (random() < keptShare) this.#cached.copy(this.#durable, start, start, start + PAGE_BYTES);
    }
    this.#dirtyPages.clear();
    this.#durable.fill(0, size);
    this.#durable.copy(this.#cached);
    this.#size = size;
    this.#durableSize = size;
  }

  flipBit(offset: number, bit: number): void {
    for (const bytes of [this.#cached, this.#durable]) {
      bytes.writeUInt8(bytes.readUInt8(offset) ^ (1 << bit), offset);
    }
  }

  #setDurableSize(size: number): void {
    if (size < this.#durableSize) this.#durable.fill(0, size, this.#durableSize);
    this.#durableSize = size;
  }

  #markDirty(start: number, end: number): void {
    for (let page = Math.floor(start / PAGE_BYTES); page * PAGE_BYTES < end; page++) {
      this.#dirtyPages.add(page);
    }
  }

  #reserve(bytes: number): void {
    if (bytes <= this.#cached.length) return;
    const length = Math.ceil(Math.max(bytes, 2 * this.#cached.length) / PAGE_BYTES) * PAGE_BYTES;
    this.#cached = Buffer.concat([this.#cached], length);
    this.#durable = Buffer.concat([this.#durable], length);
  }
}
