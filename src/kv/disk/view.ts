import { type ByteString, writeByteString } from '../../base/byte-string.ts';
import type { KeyRow } from '../../protocol/generated/disk.ts';
import { successorOf } from '../../protocol/ranges.ts';
import type { KeyRange, KeyValue } from '../../protocol/requests.ts';
import type { KeyView, StoredKey } from '../state/keys.ts';
import type { Space } from '../state/spaces.ts';
import type { ChangeLog } from './change-log.ts';
import type { DiskGeometry } from './geometry.ts';
import { withKey } from './history.ts';
import type { KeyRows } from './key-rows.ts';

/** What all the views of one store read from. */
export interface Source {
  readonly rows: KeyRows;
  readonly log: ChangeLog;
  readonly geometry: DiskGeometry;
  /** That of the rows. */
  workingRevision(): number;
}

/**
 * Reads the rows, and for a key that has changed since its revision, what the next change replaced. So it
 * holds no transaction of the database open, which would keep every page written meanwhile from being used again.
 */
export class DiskView implements KeyView {
  readonly #source: Source;
  readonly #revision: number;
  /** The position of the first change after that revision, once it has been needed. */
  #boundary: number | undefined;

  /** Without a revision, it is always at the working one. */
  constructor(source: Source, revision: number = Number.POSITIVE_INFINITY) {
    this.#source = source;
    this.#revision = revision;
  }

  get revision(): number {
    return Math.min(this.#revision, this.#source.workingRevision());
  }

  spaceFrom(space: Space): Space | undefined {
    return this.#source.rows.spaceFrom(space);
  }

  find(space: Space, key: ByteString): StoredKey | undefined {
    const { log, rows } = this.#source;
    log.checkReaches(this.#revision);
    const row = this.#isPast ? rows.find(space, key) : rows.findLive(space, key);
    return row && this.#versionOf(key, row);
  }

  walk(
    space: Space,
    range: KeyRange,
    isReversed: boolean,
    visit: (key: StoredKey) => boolean,
  ): KeyRange | undefined {
    const { geometry, log, rows } = this.#source;
    log.checkReaches(this.#revision);
    let [count, bytes] = [0, 0];
    for (const [text, row] of rows.scan(space, range, isReversed, this.#isPast)) {
      const key = text as ByteString;
      if (count++ === geometry.sliceLength || bytes >= geometry.sliceBytes)
        return isReversed ? { ...range, end: successorOf(key) } : { ...range, start: key };
      const found = this.#versionOf(key, row);
      if (found && !visit(found)) break;
      bytes += key.length + Math.max(found?.valueLength ?? 0, row.version?.value.length ?? 0);
    }
    return undefined;
  }

  count(): undefined {
    return undefined;
  }

  get #isPast(): boolean {
    return this.#revision < this.#source.workingRevision();
  }

  #versionOf(key: ByteString, { version, links }: KeyRow): StoredKey | undefined {
    const { log } = this.#source;
    if (version && version.revision <= this.#revision) return new FoundKey(key, version);
    this.#boundary ??= log.positionOf(this.#revision + 1);
    const next = log.firstFrom(links, this.#boundary);
    const replaced = next === undefined ? undefined : log.versionsAt(next).replaced;
    return replaced && new FoundKey(key, replaced);
  }
}

class FoundKey implements StoredKey {
  readonly key: ByteString;
  readonly value: ByteString;
  readonly revision: number;
  readonly createRevision: number;
  readonly version: number;
  readonly lease: string;
  readonly expiresAtMs: number | undefined;

  constructor(key: ByteString, stored: KeyValue) {
    this.key = key;
    this.value = stored.value;
    this.revision = stored.revision;
    this.createRevision = stored.createRevision;
    this.version = stored.version;
    this.lease = stored.lease;
    this.expiresAtMs = stored.expiresAtMs;
  }

  get valueLength(): number {
    return this.value.length;
  }

  copyValue(target: Buffer, start: number): void {
    writeByteString(target, start, this.value);
  }

  /** A slice of a string would keep all of it alive. */
  valuePrefix(maxLength: number): ByteString {
    return Buffer.from(this.value.slice(0, maxLength), 'latin1').toString('latin1') as ByteString;
  }

  copy(): KeyValue {
    return withKey(this.key, this);
  }
}
