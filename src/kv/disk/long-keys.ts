/**
 * Lifts the database's limit on the length of a key, and keeps the order. A long key is cut into segments,
 * and stored as in a trie. Each whole segment is a branch: a row that counts the keys below it, and whose
 * children begin with a hash of the way there. What is left of the key, which may be nothing, is the leaf.
 */
import { createHash } from 'node:crypto';
import type { Row } from '../../storage/keys/key-database.ts';
import type { Rows } from './buffered-rows.ts';

/** No table begins with it. */
const BELOW_BRANCH = '~';
const HASH_BYTES = 24;

/** The children of one branch, or of the root, that a scan has yet to visit. */
interface Level {
  /** What their rows begin with, and what their keys do. */
  readonly rowPrefix: string;
  readonly keyPrefix: string;
  /** The rest of the scan's bounds. */
  readonly start: string;
  readonly end: string | undefined;
  readonly rows: Iterator<Row>;
}

export class LongKeys implements Rows {
  readonly #rows: Rows;
  readonly #segmentBytes: number;

  constructor(rows: Rows, segmentBytes: number) {
    this.#rows = rows;
    this.#segmentBytes = segmentBytes;
  }

  get(key: string): Buffer | undefined {
    return this.#rows.get(key.length < this.#segmentBytes ? key : this.#pathOf(key).leaf);
  }

  set(key: string, value: Buffer, isNew: boolean): void {
    if (key.length < this.#segmentBytes) {
      this.#rows.set(key, value, isNew);
      return;
    }
    const { branches, leaf } = this.#pathOf(key);
    if (!this.#rows.get(leaf)) this.#count(branches, 1);
    this.#rows.set(leaf, value, isNew);
  }

  remove(key: string): void {
    if (key.length < this.#segmentBytes) {
      this.#rows.remove(key);
      return;
    }
    const { branches, leaf } = this.#pathOf(key);
    if (this.#rows.get(leaf)) this.#count(branches, -1);
    this.#rows.remove(leaf);
  }

  /** With a stack of its own, since a key may have thousands of segments. */
  *scan(start: string, end: string, isReversed: boolean): Generator<Row> {
    const levels = start < end ? [this.#level('', '', start, end, isReversed)] : [];
    try {
      for (let level = levels.at(-1); level; level = levels.at(-1)) {
        const next = level.rows.next();
        if (next.done) {
          levels.pop();
          continue;
        }
        const [row, value] = next.value;
        const segment = row.slice(level.rowPrefix.length);
        const key = level.keyPrefix + segment;
        if (segment.length < this.#segmentBytes) {
          yield [key, value];
          continue;
        }
        const [from, to] = [restOf(level.start, segment) ?? '', restOf(level.end, segment)];
        levels.push(this.#level(childrenOf(row), key, from, to, isReversed));
      }
    } finally {
      for (const { rows } of levels) rows.return?.();
    }
  }

  #level(
    rowPrefix: string,
    keyPrefix: string,
    start: string,
    end: string | undefined,
    isReversed: boolean,
  ): Level {
    const length = this.#segmentBytes;
    const bound = end ?? '\xff'.repeat(length + 1);
    // An end that goes on past a branch leaves some of that branch's children in the range.
    const to = bound.length > length ? `${bound.slice(0, length)}\0` : bound;
    const rows = this.#rows.scan(rowPrefix + start.slice(0, length), rowPrefix + to, isReversed);
    return { rowPrefix, keyPrefix, start, end, rows: rows[Symbol.iterator]() };
  }

  #pathOf(key: string): { readonly branches: string[]; readonly leaf: string } {
    const branches: string[] = [];
    let [prefix, at] = ['', 0];
    for (; at + this.#segmentBytes <= key.length; at += this.#segmentBytes) {
      const branch = prefix + key.slice(at, at + this.#segmentBytes);
      branches.push(branch);
      prefix = childrenOf(branch);
    }
    return { branches, leaf: prefix + key.slice(at) };
  }

  #count(branches: readonly string[], change: number): void {
    for (const branch of branches) {
      const before = this.#rows.get(branch)?.readDoubleLE() ?? 0;
      const count = Buffer.allocUnsafe(8);
      count.writeDoubleLE(before + change);
      if (before + change === 0) this.#rows.remove(branch);
      else this.#rows.set(branch, count, before === 0);
    }
  }
}

function childrenOf(branch: string): string {
  const hash = createHash('sha256').update(branch, 'latin1').digest();
  return BELOW_BRANCH + hash.toString('latin1', 0, HASH_BYTES);
}

function restOf(bound: string | undefined, segment: string): string | undefined {
  return bound?.startsWith(segment) ? bound.slice(segment.length) : undefined;
}
