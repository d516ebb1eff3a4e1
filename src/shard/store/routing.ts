// Which shard a request to the store is for.

import type { ByteString } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import { Budget } from '../../kv/commands/reads.ts';
import { listedOf } from '../../kv/serving/status-requests.ts';
import { HOME_SHARD } from '../../kv/state/subscriptions.ts';
import type { GroupId } from '../../protocol/ids.ts';
import { rangesAccessedBy } from '../../protocol/ranges.ts';
import type { KeyRange, Request, RequestOf, Response } from '../../protocol/requests.ts';
import { virtualShardOf, virtualShardOfRange } from '../../protocol/virtual-shards.ts';

/** A request for several shards. */
export interface Split {
  readonly parts: readonly (readonly [GroupId, Request])[];
  merge(responses: readonly Response[]): Response;
}

const USE_A_TAG = 'Keys with the same {tag} are in one shard';

export function routeOf(
  request: Request,
  table: readonly GroupId[],
  shards: number,
): GroupId | Split | 'cluster' {
  switch (request.type) {
    case 'put':
    case 'delete':
    case 'compareAndSwap':
    case 'increment':
    case 'lock':
    case 'unlock':
    case 'proclaim':
    case 'awaitClaim':
      return shardAt(table, virtualShardOf(request.key));
    case 'get':
      return routeGet(request, table);
    case 'scan':
    case 'deleteRange':
    case 'changes':
      if (request.shard === 0) return shardOfRange(request.range, table);
      if (request.shard <= shards) return request.shard;
      throw new KeelsonError('INVALID_REQUEST', `There is no shard ${request.shard} of ${shards}`);
    case 'txn': {
      const touched = new Set(
        rangesAccessedBy(request).map(({ range }) => shardOfRange(range, table)),
      );
      if (touched.size <= 1) return [...touched][0] ?? 1;
      const problem = `The transaction reaches shards ${[...touched].join(', ')}`;
      throw new KeelsonError('CROSS_SHARD', `${problem}. ${USE_A_TAG}`);
    }
    case 'grantLease':
    case 'renewLease':
    case 'revokeLease':
    case 'inspectLease':
    case 'listLeases':
    case 'login':
    case 'changeAccess':
    case 'describeAccess':
      return HOME_SHARD;
    case 'listLocks':
      return toAll(request, shards, (responses) => ({
        type: 'listLocks',
        locks: listedOf(responses.flatMap((each) => (each.type === 'listLocks' ? each.locks : []))),
      }));
    case 'clearAlarms':
      return toAll(request, shards, () => ({ type: 'clearAlarms', revision: 0 }));
    default:
      return 'cluster';
  }
}

function toAll(request: Request, shards: number, merge: Split['merge']): Split {
  return { parts: Array.from({ length: shards }, (_, at) => [at + 1, request]), merge };
}

function shardAt(table: readonly GroupId[], virtualShard: number): GroupId {
  const shard = table[virtualShard];
  if (shard !== undefined) return shard;
  throw new KeelsonError('CLUSTER_UNAVAILABLE', 'This node has not learned of the shards yet');
}

function shardOfRange(range: KeyRange, table: readonly GroupId[]): GroupId {
  const virtualShard = virtualShardOfRange(range);
  if (virtualShard !== undefined) return shardAt(table, virtualShard);
  throw new KeelsonError('CROSS_SHARD', `The range reaches every shard. ${USE_A_TAG}`);
}

function routeGet(request: RequestOf<'get'>, table: readonly GroupId[]): GroupId | Split {
  const byShard = new Map<GroupId, ByteString[]>();
  for (const key of request.keys) {
    const shard = shardAt(table, virtualShardOf(key));
    if (!byShard.get(shard)?.push(key)) byShard.set(shard, [key]);
  }
  if (byShard.size <= 1) return [...byShard.keys()][0] ?? 1;
  if (request.revision > 0) {
    const problem = 'The keys are in several shards, so they cannot be read at one revision';
    throw new KeelsonError('CROSS_SHARD', `${problem}. ${USE_A_TAG}`);
  }
  return {
    parts: [...byShard].map(([shard, keys]) => [shard, { ...request, keys }]),
    merge(responses) {
      const budget = new Budget();
      const found = responses.flatMap((each) => (each.type === 'get' ? each.found : []));
      return { type: 'get', found: found.map((entry) => budget.spend(entry)), revision: 0 };
    },
  };
}
