import type { ByteString } from '../../base/byte-string.ts';
import type { KeyRow } from '../../protocol/generated/disk.ts';
import { type KeyRange, type KeyValue, NO_LEASE } from '../../protocol/requests.ts';
import type { Row } from '../../storage/keys/key-database.ts';
import { entryBytes } from '../state/charges.ts';
import type { Space, SpaceKey } from '../state/spaces.ts';
import { merged } from './merge.ts';
import { type Table, type Tables, uint32In, uint32Key } from './tables.ts';

const SPACE_BYTES = 4;
const DEADLINE_BYTES = 8;

/** A key that does not exist, and has no changes. */
export const NO_ROW: KeyRow = { version: undefined, links: [] };

/** What each key holds now, and the indexes that follow from that. */
export class KeyRows {
  totals = { count: 0, expiringCount: 0, bytes: 0 };
  readonly #tables: Tables;
  /** No row of the index of deadlines comes before this one. It spares each command a scan. */
  #earliest = { row: '', atMs: 0 };
  /** Until a key is deleted, a new one is spared the search for its tombstone. */
  #mayHaveDead: boolean | undefined;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  findLive(space: Space, key: ByteString): KeyRow | undefined {
    return this.#tables.live.get(uint32Key(space) + key);
  }

  find(space: Space, key: ByteString): KeyRow {
    const live = this.findLive(space, key);
    if (live) return live;
    const { dead } = this.#tables;
    this.#mayHaveDead ??= !dead.isEmpty;
    return (this.#mayHaveDead && dead.get(uint32Key(space) + key)) || NO_ROW;
  }

  *scan(
    space: Space,
    { start, end }: KeyRange,
    isReversed: boolean,
    withDead: boolean,
  ): Generator<Row<KeyRow>> {
    const { dead, live } = this.#tables;
    const from = uint32Key(space) + start;
    const to = end === undefined ? uint32Key(space + 1) : uint32Key(space) + end;
    const present = live.scan(from, to, isReversed);
    const rows = withDead ? merged(dead.scan(from, to, isReversed), present, isReversed) : present;
    for (const [row, found] of rows) yield [row.slice(SPACE_BYTES), found];
  }

  spaceFrom(space: Space): Space | undefined {
    const firstIn = (table: Table<KeyRow>): Space[] => {
      const [first] = table.scan(uint32Key(space), undefined);
      return first ? [uint32In(first[0])] : [];
    };
    const spaces = [this.#tables.live, this.#tables.dead].flatMap(firstIn);
    return spaces.length > 0 ? Math.min(...spaces) : undefined;
  }

  /** `old` is what `find` gives. */
  replace(space: Space, key: ByteString, old: KeyRow, next: KeyRow): void {
    const row = uint32Key(space) + key;
    const from = this.#tableOf(old);
    const to = this.#tableOf(next);
    if (from !== to) from?.remove(row);
    to?.set(row, next, from !== to);
    if (to === this.#tables.dead) this.#mayHaveDead = true;
    if (old.version) this.#index(row, key, old.version, -1);
    if (next.version) this.#index(row, key, next.version, 1);
  }

  /** It also stops once the keys hold `maxBytes`, since the caller may be about to delete them. */
  keysOnLease(lease: string, start: ByteString, limit: number, maxBytes: number): ByteString[] {
    const keys: ByteString[] = [];
    let bytes = 0;
    for (const [row, { valueLength }] of this.#tables.leased.scan(
      `${lease}\0${start}`,
      `${lease}\x01`,
    )) {
      keys.push(row.slice(lease.length + 1) as ByteString);
      bytes += valueLength;
      if (keys.length >= limit || bytes >= maxBytes) break;
    }
    return keys;
  }

  due(nowMs: number, limit: number): SpaceKey[] {
    const keys: SpaceKey[] = [];
    if (nowMs < this.#earliest.atMs) return keys;
    for (const [row] of this.#tables.expiring.scan(this.#earliest.row, undefined)) {
      const atMs = Buffer.from(row.slice(0, DEADLINE_BYTES), 'latin1').readDoubleBE();
      if (keys.length === 0) this.#earliest = { row, atMs };
      if (atMs > nowMs) break;
      const address = row.slice(DEADLINE_BYTES);
      if (
        keys.push({ space: uint32In(address), key: address.slice(SPACE_BYTES) as ByteString }) >=
        limit
      )
        break;
    }
    return keys;
  }

  #tableOf({ version, links }: KeyRow): Table<KeyRow> | undefined {
    if (version) return this.#tables.live;
    return links.length > 0 ? this.#tables.dead : undefined;
  }

  /** Adds a version to the totals and the indexes, or takes it out. */
  #index(address: string, key: ByteString, version: KeyValue, sign: 1 | -1): void {
    const { value, lease, expiresAtMs } = version;
    const { totals } = this;
    totals.count += sign;
    totals.bytes += sign * entryBytes(key.length, value.length);
    if (lease !== NO_LEASE) mark(this.#tables.leased, `${lease}\0${key}`, value.length, sign);
    if (expiresAtMs === undefined) return;
    const row = deadlineKey(expiresAtMs) + address;
    totals.expiringCount += sign;
    mark(this.#tables.expiring, row, value.length, sign);
    if (row < this.#earliest.row) this.#earliest = { row, atMs: expiresAtMs };
  }
}

function mark(index: Tables['leased'], row: string, valueLength: number, sign: 1 | -1): void {
  if (sign > 0) index.set(row, { valueLength }, true);
  else index.remove(row);
}

/** The bytes of doubles that are not negative sort as the numbers do. */
function deadlineKey(atMs: number): string {
  const bytes = Buffer.allocUnsafe(DEADLINE_BYTES);
  bytes.writeDoubleBE(atMs);
  return bytes.toString('latin1');
}
