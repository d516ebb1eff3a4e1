// The store's responses about keys, in etcd's terms.
import { invariant } from '../../base/errors.ts';
import type {
  DeleteRangeResponse,
  Header,
  PutResponse,
  RangeResponse,
  ResponseOp,
  TxnResponse,
} from '../../protocol/generated/etcd_kv.ts';
import type { OperationResponse } from '../../protocol/generated/keelson_keys.ts';
import type { Sparse } from '../../protocol/protobuf/protobuf.ts';
import type { ResponseOf } from '../../protocol/requests.ts';

export function toRange(
  done: ResponseOf<'get' | 'scan'>,
  header: Sparse<Header>,
): Sparse<RangeResponse> {
  return done.type === 'get'
    ? { header, kvs: done.found, more: false, count: done.found.length }
    : { header, kvs: done.found, more: done.hasMore, count: done.count };
}

export function toPut(
  { previous }: ResponseOf<'put'>,
  header: Sparse<Header>,
): Sparse<PutResponse> {
  return { header, prevKv: previous };
}

export function toDeleteRange(
  { count, previous }: ResponseOf<'deleteRange'>,
  header: Sparse<Header>,
): Sparse<DeleteRangeResponse> {
  return { header, deleted: count, prevKvs: previous };
}

export function toTxn(
  { succeeded, responses }: ResponseOf<'txn'>,
  header: Sparse<Header>,
): Sparse<TxnResponse> {
  return { header, succeeded, responses: responses.map(toOperation) };
}

/** Within a transaction etcd's headers hold only the revision, and a nested transaction's nothing. */
export function toOperation(done: OperationResponse): Sparse<ResponseOp> {
  invariant(done.type !== 'delete', 'etcd deletes only ranges');
  const header = { revision: done.revision };
  if (done.type === 'txn') return { responseTxn: toTxn(done, {}) };
  if (done.type === 'put') return { responsePut: toPut(done, header) };
  if (done.type === 'deleteRange') return { responseDeleteRange: toDeleteRange(done, header) };
  return { responseRange: toRange(done, header) };
}
