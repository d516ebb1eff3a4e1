/**
 * Reads the B+ trees of a bbolt file, and trusts nothing in it. Numbers are little-endian.
 *
 * A page begins with its id (8 bytes), its kind (2), a count of elements (2), and how many pages it
 * runs on into (4). Elements of 16 bytes follow, and then their keys and values, in the same order.
 *
 * | element of | fields |
 * | --- | --- |
 * | a branch | distance to its key (4), length of the key (4), the child's page (8) |
 * | a leaf | flags (4), distance to its key (4), lengths of the key (4) and of the value that follows it (4) |
 *
 * The value of a bucket is its root page (8) and a sequence (8). With a root of 0, its one leaf follows.
 */
import { type KeelsonError, messageOf } from '../../base/errors.ts';
import type { File } from '../../platform/files/file-system.ts';
import { REQUEST_BYTES_CEILING } from '../../protocol/limits.ts';
import { type Codec, decode } from '../../protocol/protobuf/protobuf.ts';
import { damaged } from '../../storage/whole-file.ts';
import type { Meta } from './bolt-meta.ts';
import { readSpans } from './spans.ts';

const HEADER_BYTES = 16;
const ELEMENT_BYTES = 16;
const BUCKET_BYTES = 16;
const FIRST_DATA_PAGE = 2;
const BRANCH = 1;
const LEAF = 2;
const IS_BUCKET = 1;

/** A branch has at least two children, so no real tree comes near it. */
const MAX_DEPTH = 48;
const MAX_KEY_BYTES = 32_768;
/** The largest write that a node can be set to take, with room for its revisions. */
const MAX_VALUE_BYTES = REQUEST_BYTES_CEILING + 1024;
const READ_AHEAD_BYTES = 256 * 1024;

export interface Row {
  readonly key: Buffer;
  readonly value: Buffer;
  /** Of the value, in the file. */
  readonly offset: number;
  readonly isBucket: boolean;
}

/** A page with those that it runs on into, or the leaf in a bucket's value. */
interface Node {
  readonly offset: number;
  readonly length: number;
  /** As much of it as has been read. */
  readonly start: Buffer;
}

/** Each page can be reached only once, so a walk takes time by the size of the file, whatever is in it. */
export class BoltFile {
  /** Of the pages that have been reached. */
  reachedBytes = 0;
  readonly #file: File;
  readonly #path: string;
  readonly #meta: Meta;
  /** A bit for each page. */
  readonly #reached: Uint8Array;

  constructor(file: File, path: string, meta: Meta) {
    this.#file = file;
    this.#path = path;
    this.#meta = meta;
    this.#reached = new Uint8Array(Math.ceil(meta.pageCount / 8));
  }

  /** The rows of a bucket, or with none the buckets of the file. They come in order, some at a time. */
  async *rows(bucket?: Row): AsyncGenerator<readonly Row[]> {
    let last: Buffer | undefined;
    for await (const rows of this.#rowsOf(bucket)) {
      for (const { key, offset } of rows) {
        if (last && last.compare(key) >= 0) throw this.damaged(offset, 'its keys are out of order');
        last = key;
      }
      yield rows;
    }
  }

  decode<Message>(
    codec: Codec<Message>,
    { value, offset }: Pick<Row, 'value' | 'offset'>,
  ): Message {
    try {
      return decode(codec, value);
    } catch (error) {
      throw this.damaged(offset, `a row cannot be read. ${messageOf(error)}`);
    }
  }

  damaged(offset: number, problem: string): KeelsonError {
    return damaged(this.#path, offset, problem);
  }

  #rowsOf(bucket: Row | undefined): AsyncGenerator<Row[]> {
    if (!bucket) return this.#under([this.#meta.rootPage], 0, 0);
    const { value, offset, isBucket } = bucket;
    if (!isBucket || value.length < BUCKET_BYTES)
      throw this.damaged(offset, 'a bucket is not marked as one');
    const root = Number(value.readBigUInt64LE(0));
    if (root !== 0) return this.#under([root], offset, 0);
    const start = value.subarray(BUCKET_BYTES);
    if (start.length < HEADER_BYTES || start.readUInt16LE(8) !== LEAF)
      throw this.damaged(offset, 'a bucket has no leaf');
    return this.#inLeaf({ offset: offset + BUCKET_BYTES, length: start.length, start });
  }

  async *#under(pages: number[], parentOffset: number, depth: number): AsyncGenerator<Row[]> {
    const { pageBytes, pageCount } = this.#meta;
    if (depth > MAX_DEPTH) throw this.damaged(parentOffset, 'its tree is too deep');
    const stray = pages.find((page) => page < FIRST_DATA_PAGE || page >= pageCount);
    if (stray !== undefined)
      throw this.damaged(parentOffset, `it names page ${stray}, and has ${pageCount} pages`);
    const atOnce = READ_AHEAD_BYTES / pageBytes;
    for (let from = 0; from < pages.length; from += atOnce) {
      const some = pages.slice(from, from + atOnce);
      const spans = some.map((page) => ({ offset: page * pageBytes, length: pageBytes }));
      for (const [at, start] of (await readSpans(this.#file, spans)).entries()) {
        const node = this.#reach(some[at] as number, start);
        const kind = start.readUInt16LE(8);
        if (kind === LEAF) yield* this.#inLeaf(node);
        else if (kind !== BRANCH) throw this.damaged(node.offset, 'a page is of the wrong kind');
        else yield* this.#under(await this.#childrenOf(node), node.offset, depth + 1);
      }
    }
  }

  #reach(page: number, start: Buffer): Node {
    const { pageBytes, pageCount } = this.#meta;
    const offset = page * pageBytes;
    if (start.length < pageBytes || Number(start.readBigUInt64LE(0)) !== page)
      throw this.damaged(offset, `page ${page} is not in its place`);
    const end = page + 1 + start.readUInt32LE(12);
    if (end > pageCount) throw this.damaged(offset, `page ${page} runs past the end of the file`);
    for (let each = page; each < end; each++) {
      const [at, bit] = [Math.floor(each / 8), 1 << (each % 8)];
      const bits = this.#reached[at] as number;
      if (bits & bit) throw this.damaged(offset, `page ${each} is used twice`);
      this.#reached[at] = bits | bit;
    }
    const length = (end - page) * pageBytes;
    this.reachedBytes += length;
    return { offset, length, start };
  }

  async #childrenOf(node: Node): Promise<number[]> {
    const elements = await this.#elementsOf(node);
    if (elements.length === 0) throw this.damaged(node.offset, 'a branch has no children');
    return Array.from({ length: elements.length / ELEMENT_BYTES }, (_, at) =>
      Number(elements.readBigUInt64LE(at * ELEMENT_BYTES + 8)),
    );
  }

  /** A leaf may be of any size, so it is read a stretch at a time. */
  async *#inLeaf(node: Node): AsyncGenerator<Row[]> {
    const elements = await this.#elementsOf(node);
    let [stretch, stretchAt] = [node.start, 0];
    let end = HEADER_BYTES + elements.length;
    let rows: Row[] = [];
    for (let at = 0; at < elements.length; at += ELEMENT_BYTES) {
      const keyAt = HEADER_BYTES + at + elements.readUInt32LE(at + 4);
      const [keyBytes, valueBytes] = [
        elements.readUInt32LE(at + 8),
        elements.readUInt32LE(at + 12),
      ];
      if (keyAt < end) throw this.damaged(node.offset, 'the rows of a page overlap');
      const valueAt = keyAt + keyBytes;
      end = valueAt + valueBytes;
      if (end > node.length) throw this.damaged(node.offset, 'a row runs past the end of its page');
      if (keyBytes > MAX_KEY_BYTES || valueBytes > MAX_VALUE_BYTES) {
        const problem = `a row has ${end - keyAt} bytes, and Keelson holds at most ${REQUEST_BYTES_CEILING}`;
        throw this.damaged(node.offset, problem);
      }
      if (end > stretchAt + stretch.length) {
        yield rows;
        const length = Math.min(node.length - keyAt, Math.max(end - keyAt, READ_AHEAD_BYTES));
        [rows, stretch, stretchAt] = [[], await this.#read(node, keyAt, length), keyAt];
      }
      rows.push({
        key: stretch.subarray(keyAt - stretchAt, valueAt - stretchAt),
        value: stretch.subarray(valueAt - stretchAt, end - stretchAt),
        offset: node.offset + valueAt,
        isBucket: (elements.readUInt32LE(at) & IS_BUCKET) !== 0,
      });
    }
    yield rows;
  }

  async #elementsOf(node: Node): Promise<Buffer> {
    const end = HEADER_BYTES + node.start.readUInt16LE(10) * ELEMENT_BYTES;
    if (end > node.length) throw this.damaged(node.offset, 'a page counts more than it can hold');
    const bytes = end <= node.start.length ? node.start : await this.#read(node, 0, end);
    return bytes.subarray(HEADER_BYTES, end);
  }

  async #read({ offset }: Node, from: number, length: number): Promise<Buffer> {
    const bytes = await this.#file.read(offset + from, length);
    if (bytes.length < length) throw this.damaged(offset, 'it is cut short');
    return bytes;
  }
}
