import { z } from 'zod';
import { type ByteString, NO_BYTES } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import type { Clock } from '../../platform/clock.ts';
import type { Operation } from '../../protocol/generated/keelson_keys.ts';
import { keyRange, prefixRange, successorOf } from '../../protocol/ranges.ts';
import {
  type KeyValue,
  NO_LEASE,
  putRequest,
  type Request,
  type ResponseTo,
  scanRequest,
} from '../../protocol/requests.ts';
import type { HttpRoutes } from '../http/routes.ts';
import { addEndpoint, bytes, count, type Requester } from './endpoint.ts';
import type { Item, Output } from './messages.ts';

const PAGE_KEYS = 100;
const PAGE_BYTES = 1024 * 1024;
const PREVIEW_BYTES = 200;

/** The store, as the console reaches it. It decides what the requester may do. */
export interface StoreAccess {
  readonly clock: Clock;
  /** The numbers of its shards. A plain store has one, numbered 0. */
  readonly shards: readonly number[];
  call<R extends Request>(request: R, requester: Requester): Promise<ResponseTo<R>>;
}

export function addKeyCalls(routes: HttpRoutes, store: StoreAccess): void {
  const page = z.strictObject({ prefix: bytes, after: bytes.optional() });
  addEndpoint(routes, 'keys', page, ({ prefix, after }, requester) =>
    list(store, prefix, after, requester),
  );

  const get = z.strictObject({ key: bytes, isLocal: z.boolean().optional() });
  addEndpoint(routes, 'get', get, async ({ key, isLocal }, requester) => {
    const consistency = isLocal ? 'eventual' : undefined;
    const { found } = await store.call(
      { type: 'get', keys: [key], consistency, revision: 0 },
      requester,
    );
    return { item: found[0] && itemOf(store, found[0], Number.POSITIVE_INFINITY) };
  });

  const seen = z.strictObject({ key: bytes, revision: count });
  addEndpoint(routes, 'put', seen.extend({ value: bytes, ttlMs: count }), (input, requester) => {
    const put = putRequest(input.key, input.value, NO_LEASE, input.ttlMs);
    const keepsLease = input.revision > 0 && input.ttlMs === 0;
    return changeUnchanged(store, input, { ...put, keepsLease }, requester);
  });
  addEndpoint(routes, 'delete', seen, (input, requester) =>
    changeUnchanged(
      store,
      input,
      { type: 'delete', key: input.key, wantsPrevious: false },
      requester,
    ),
  );
}

async function list(
  store: StoreAccess,
  prefix: ByteString,
  after: ByteString | undefined,
  requester: Requester,
): Promise<Output<'keys'>> {
  const start = after === undefined || after < prefix ? prefix : successorOf(after);
  const range = { ...prefixRange(prefix), start };
  const pages = await Promise.all(
    store.shards.map((shard) =>
      store.call(scanRequest(range, { limit: PAGE_KEYS, pageBytes: PAGE_BYTES, shard }), requester),
    ),
  );
  // Past the end of a shard's page there may be keys of that shard that have not been read.
  const [horizon] = pages
    .flatMap(({ found, hasMore }) => (hasMore ? (found.at(-1)?.key ?? []) : []))
    .sort();
  const found = pages
    .flatMap((page) => page.found)
    .filter(({ key }) => horizon === undefined || key <= horizon)
    .sort((a, b) => (a.key < b.key ? -1 : 1));
  return {
    items: found.slice(0, PAGE_KEYS).map((entry) => itemOf(store, entry)),
    hasMore: horizon !== undefined || found.length > PAGE_KEYS,
  };
}

/** An edit must not overwrite what its author has not seen. */
async function changeUnchanged(
  store: StoreAccess,
  { key, revision: number }: { key: ByteString; revision: number },
  change: Operation,
  requester: Requester,
): Promise<{ revision: number }> {
  const operands = { range: keyRange(key), number, value: NO_BYTES, lease: NO_LEASE };
  const { succeeded, revision } = await store.call(
    {
      type: 'txn',
      conditions: [{ subject: 'revision', relation: 'equal', ...operands }],
      success: [change],
      failure: [],
      consistency: undefined,
    },
    requester,
  );
  if (succeeded) return { revision };
  const problem = number === 0 ? 'The key exists already' : 'The key has changed since it was read';
  throw new KeelsonError('STALE_OPERATION', problem);
}

export function itemOf({ clock }: StoreAccess, entry: KeyValue, maxBytes = PREVIEW_BYTES): Item {
  const { key, value, revision, createRevision, version, lease, expiresAtMs } = entry;
  return {
    key,
    value: value.slice(0, maxBytes),
    valueBytes: value.length,
    revision,
    createRevision,
    version,
    lease: lease === NO_LEASE ? undefined : lease,
    remainingMs: expiresAtMs === undefined ? undefined : Math.max(0, expiresAtMs - clock.wallMs()),
  };
}
