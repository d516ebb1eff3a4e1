/**
 * etcd stores each change of a key under its revision: the main revision (8 bytes, big-endian), `_`,
 * its place in that revision (8), and for a delete `t`. Our snapshots hold the present keys, and then
 * what each change replaced. So one pass notes where each version lies, and a second fetches them.
 */
import { type ByteString, fromBytes, NO_BYTES, toBytes } from '../../base/byte-string.ts';
import { geometryOf } from '../../kv/packed/geometry.ts';
import { NumberQueue } from '../../kv/packed/number-queue.ts';
import { PackedKeys } from '../../kv/packed/packed-keys.ts';
import { changeBytes, entryBytes } from '../../kv/state/charges.ts';
import { PUBLIC_SPACE } from '../../kv/state/spaces.ts';
import type { File } from '../../platform/files/file-system.ts';
import { KeyValue as StoredVersion } from '../../protocol/generated/etcd_kv.ts';
import type { Undo } from '../../protocol/generated/store.ts';
import { ALL_KEYS, type KeyRange, type KeyValue, NO_LEASE } from '../../protocol/requests.ts';
import type { BoltFile, Row } from './bolt-file.ts';
import { readSpans, type Span } from './spans.ts';

const REVISION_BYTES = 17;
const SEPARATOR = 0x5f;
const TOMBSTONE = 0x74;
/** Revisions must stay below 2^53, with room to go on. */
const MAX_REVISION = 2 ** 52;
const BATCH = { versions: 512, bytes: 192 * 1024 };

/** Where a version lies in the file. */
interface Place extends Span {
  readonly valueBytes: number;
}

interface Change extends Span {
  readonly revision: number;
  /** If so, the span is the version that it replaced. If not, it is the change's own row, for its key. */
  readonly hasPrevious: boolean;
}

export function revisionIn(bytes: Buffer, offset: number, bolt: BoltFile): number {
  const isTombstone = bytes.length === REVISION_BYTES + 1 && bytes[REVISION_BYTES] === TOMBSTONE;
  if ((bytes.length === REVISION_BYTES || isTombstone) && bytes[8] === SEPARATOR) {
    const revision = bytes.readUInt32BE(0) * 2 ** 32 + bytes.readUInt32BE(4);
    if (revision <= MAX_REVISION) return revision;
  }
  throw bolt.damaged(offset, 'a revision is not well formed');
}

/** The keys and their history. It holds each key's name, outside the heap, and no value. */
export class Revisions {
  /** A compaction at a delete can leave the store's revision above that of every row. */
  revision: number;
  /** What the store will charge for the keys, and for the history. */
  keyBytes = 0;
  historyBytes = 0;
  longestKeyBytes = 0;
  largestWriteBytes = 0;
  readonly compactRevision: number;
  readonly #file: File;
  readonly #bolt: BoltFile;
  /** The value of each key is its `Place`. */
  readonly #index = new PackedKeys();
  /** Three numbers for each `Change`. */
  readonly #changes = new NumberQueue(geometryOf().blockLength);

  constructor(file: File, bolt: BoltFile, compactRevision: number) {
    this.#file = file;
    this.#bolt = bolt;
    this.compactRevision = compactRevision;
    this.revision = Math.max(1, compactRevision);
  }

  get keyCount(): number {
    return this.#index.count;
  }

  get changeCount(): number {
    return this.#changes.length / 3;
  }

  /** Takes the rows in their order. */
  add(row: Row): void {
    const revision = revisionIn(row.key, row.offset, this.#bolt);
    this.revision = Math.max(this.revision, revision);
    // `etcdutl snapshot restore --bump-revision` leaves such a row.
    if (row.value.length === 0) return;
    const stored = this.#bolt.decode(StoredVersion, row);
    const { key, value } = stored;
    const isDelete = row.key.length > REVISION_BYTES;
    if (key.length === 0 || (!isDelete && !isVersionAt(revision, stored)))
      throw this.#bolt.damaged(row.offset, `the row of revision ${revision} does not fit it`);

    const index = this.#index;
    const found = index.working.find(PUBLIC_SPACE, key);
    const previous = found && placeIn(found.value);
    // Only at the compacted revision can a delete have lost what it deleted.
    if (isDelete && !previous && revision !== this.compactRevision) return;
    const place = { offset: row.offset, length: row.value.length, valueBytes: value.length };
    if (revision >= this.compactRevision) this.#noteChange(revision, key, place, previous);
    if (previous) this.keyBytes -= entryBytes(key.length, previous.valueBytes);
    if (isDelete) index.delete(PUBLIC_SPACE, key);
    else this.#put(key, place);
    index.commit();
    index.compact(index.revision + 1);
  }

  /** The present keys, in order. */
  async *keys(): AsyncGenerator<KeyValue[]> {
    for (const places of inBatches(this.#places())) yield await this.#versionsAt(places);
  }

  /** The newest first. */
  async *undos(): AsyncGenerator<Undo[]> {
    for (const changes of inBatches(this.#newestFirst())) {
      yield (await this.#versionsAt(changes)).map((version, at) => {
        const { revision, hasPrevious } = changes[at] as Change;
        const previous = hasPrevious ? { ...version, key: NO_BYTES } : undefined;
        return { space: PUBLIC_SPACE, key: version.key, revision, previous };
      });
    }
  }

  #put(key: ByteString, place: Place): void {
    this.#index.put(PUBLIC_SPACE, key, packed(place), NO_LEASE);
    this.keyBytes += entryBytes(key.length, place.valueBytes);
    this.longestKeyBytes = Math.max(this.longestKeyBytes, key.length);
    this.largestWriteBytes = Math.max(this.largestWriteBytes, key.length + place.valueBytes);
  }

  #noteChange(revision: number, key: ByteString, own: Place, previous: Place | undefined): void {
    const { offset, length } = previous ?? own;
    for (const number of [revision, offset, previous ? length : -length])
      this.#changes.push(number);
    this.historyBytes += changeBytes(key.length, previous?.valueBytes ?? 0);
  }

  *#newestFirst(): Generator<Change> {
    const changes = this.#changes;
    for (let at = changes.end - 3; at >= 0; at -= 3) {
      const [revision, offset, length] = [changes.at(at), changes.at(at + 1), changes.at(at + 2)];
      yield { revision, offset, length: Math.abs(length), hasPrevious: length > 0 };
    }
  }

  *#places(): Generator<Place> {
    for (let rest: KeyRange | undefined = ALL_KEYS; rest; ) {
      const slice: Place[] = [];
      rest = this.#index.working.walk(
        PUBLIC_SPACE,
        rest,
        false,
        ({ value }) => slice.push(placeIn(value)) > 0,
      );
      yield* slice;
    }
  }

  async #versionsAt(spans: readonly Span[]): Promise<KeyValue[]> {
    return (await readSpans(this.#file, spans)).map((value, at) => {
      const { offset } = spans[at] as Span;
      return { ...this.#bolt.decode(StoredVersion, { value, offset }), expiresAtMs: undefined };
    });
  }
}

function isVersionAt(at: number, { revision, createRevision, version }: StoredVersion): boolean {
  const isCount = (count: number, most: number): boolean => count >= 1 && count <= most;
  return revision === at && isCount(createRevision, at) && isCount(version, MAX_REVISION);
}

function packed({ offset, length, valueBytes }: Place): ByteString {
  const bytes = Buffer.allocUnsafe(14);
  bytes.writeUIntLE(offset, 0, 6);
  bytes.writeUInt32LE(length, 6);
  bytes.writeUInt32LE(valueBytes, 10);
  return fromBytes(bytes);
}

function placeIn(value: ByteString): Place {
  const bytes = toBytes(value);
  return {
    offset: bytes.readUIntLE(0, 6),
    length: bytes.readUInt32LE(6),
    valueBytes: bytes.readUInt32LE(10),
  };
}

function* inBatches<Item extends Span>(items: Iterable<Item>): Generator<Item[]> {
  let [batch, bytes]: [Item[], number] = [[], 0];
  for (const item of items) {
    bytes += item.length;
    if (batch.push(item) < BATCH.versions && bytes < BATCH.bytes) continue;
    yield batch;
    [batch, bytes] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}
