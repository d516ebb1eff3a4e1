// The feed of changes. It is for people, so it keeps to the present: where it cannot keep up it leaps, and says so.
import { z } from 'zod';
import type { ByteString } from '../../base/byte-string.ts';
import type { KeelsonError } from '../../base/errors.ts';
import { prefixRange } from '../../protocol/ranges.ts';
import type { ResponseOf } from '../../protocol/requests.ts';
import type { HttpRoutes } from '../http/routes.ts';
import { addEndpoint, bytes, count, type Requester } from './endpoint.ts';
import { itemOf, type StoreAccess } from './key-calls.ts';
import type { Change, Position } from './messages.ts';

/** How far a feed looks back as it begins or leaps. */
const RECENT_REVISIONS = 100;
const MAX_CHANGES_READ = 1000;
const MAX_CHANGES_SENT = 100;
/** An answer waits for every shard, so a quiet one must not hold the others up for long. */
const WAIT_MS = { plain: 1000, sharded: 300 };

const input = z.strictObject({
  prefix: bytes,
  positions: z.array(z.strictObject({ fromRevision: count, skip: count })),
});

interface Followed {
  readonly changes: readonly Change[];
  readonly position: Position;
}

export function addFeed(routes: HttpRoutes, store: StoreAccess): void {
  addEndpoint(routes, 'changes', input, async ({ prefix, positions }, requester) => {
    const isNew = positions.length === 0;
    // A sharded store gives 0.
    const oldest = isNew
      ? (await store.call({ type: 'status' }, requester)).status.compactRevision
      : 0;
    const followed = await Promise.all(
      store.shards.map((shard, at) =>
        new ShardFeed(store, requester, prefix, shard).follow(positions[at], oldest),
      ),
    );
    const busy = followed.filter(({ changes }) => changes.length > 0);
    const share = Math.ceil(MAX_CHANGES_SENT / busy.length);
    const newest = ({ changes }: Followed): readonly Change[] =>
      changes.length > share && !isNew ? ['gap', ...changes.slice(-share)] : changes.slice(-share);
    return { changes: busy.flatMap(newest), positions: followed.map(({ position }) => position) };
  });
}

const startOf = (fromRevision: number): Position => ({ fromRevision, skip: 0 });

class ShardFeed {
  readonly #store: StoreAccess;
  readonly #requester: Requester;
  readonly #prefix: ByteString;
  readonly #shard: number;

  constructor(store: StoreAccess, requester: Requester, prefix: ByteString, shard: number) {
    this.#store = store;
    this.#requester = requester;
    this.#prefix = prefix;
    this.#shard = shard;
  }

  /** Ends past every change that had committed at the call. With no position it gives the recent ones. */
  async follow(known: Position | undefined, oldestRevision: number): Promise<Followed> {
    // This read is linearizable, so a node that lags does not pass its own past off as the present.
    const { revision: present } = await this.#read(startOf(0), 0);
    const recent = Math.max(1, oldestRevision, present - RECENT_REVISIONS + 1);
    // The page may have outlived its cluster, and another now answers at the address.
    const isLost = known !== undefined && known.fromRevision > present + 1;
    const changes: Change[] = isLost ? ['gap'] : [];
    let position = known?.fromRevision && !isLost ? known : startOf(recent);
    const leapTo = (revision: number): void => {
      if (revision <= position.fromRevision) return;
      position = startOf(revision);
      if ((known || changes.length > 0) && changes.at(-1) !== 'gap') changes.push('gap');
    };

    const isWaiting = known !== undefined && position.fromRevision > present;
    const waitMs = isWaiting ? WAIT_MS[this.#shard === 0 ? 'plain' : 'sharded'] : 0;
    for (const revision of [0, recent, present]) {
      leapTo(revision);
      const page = await this.#read(position, waitMs).catch(unlessCompacted);
      for (const { entry } of page?.events ?? [])
        changes.push({ ...itemOf(this.#store, entry), shard: this.#shard });
      if (page) position = { fromRevision: page.nextRevision, skip: page.nextSkip };
      if (position.fromRevision > present) break;
    }
    leapTo(present + 1);
    return { changes, position };
  }

  #read(position: Position, waitMs: number): Promise<ResponseOf<'changes'>> {
    const wanted = { range: prefixRange(this.#prefix), shard: this.#shard, ...position, waitMs };
    const form = { maxEvents: MAX_CHANGES_READ, wantsPrevious: false, previousByRevision: false };
    return this.#store.call({ type: 'changes', ...wanted, ...form }, this.#requester);
  }
}

function unlessCompacted(error: KeelsonError): undefined {
  if (error.code !== 'COMPACTED') throw error;
}
