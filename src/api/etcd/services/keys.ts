import { invariant } from '../../../base/errors.ts';
import {
  type DeleteRangeResponse,
  type Header,
  KVService,
  type PutResponse,
  type RangeResponse,
  type ResponseOp,
  type TxnResponse,
} from '../../../protocol/generated/etcd_kv.ts';
import type { OperationResponse } from '../../../protocol/generated/keelson_keys.ts';
import type { Sparse } from '../../../protocol/protobuf/protobuf.ts';
import type { ResponseOf } from '../../../protocol/requests.ts';
import { fromDeleteRange, fromPut, fromRange, fromTxn } from '../key-requests.ts';
import type { Methods } from '../methods.ts';
import type { StoreAdapter } from '../store-adapter.ts';

export function serveKeys(methods: Methods, adapter: StoreAdapter): void {
  const { Range, Put, DeleteRange, Txn, Compact } = KVService;
  methods.translate(Range, fromRange, (done) => toRange(done, adapter.header(done.revision)));
  methods.translate(Put, fromPut, (done) => toPut(done, adapter.header(done.revision)));
  methods.translate(DeleteRange, fromDeleteRange, (done) =>
    toDeleteRange(done, adapter.header(done.revision)),
  );
  methods.translate(Txn, fromTxn, (done) => toTxn(done, adapter.header(done.revision)));
  methods.translate(
    Compact,
    ({ revision }) => ({ type: 'compact', revision: Math.max(0, revision) }) as const,
    ({ revision }) => ({ header: adapter.header(revision) }),
  );
}

function toRange(done: ResponseOf<'get' | 'scan'>, header: Sparse<Header>): Sparse<RangeResponse> {
  return done.type === 'get'
    ? { header, kvs: done.found, more: false, count: done.found.length }
    : { header, kvs: done.found, more: done.hasMore, count: done.count };
}

function toPut({ previous }: ResponseOf<'put'>, header: Sparse<Header>): Sparse<PutResponse> {
  return { header, prevKv: previous };
}

function toDeleteRange(
  { count, previous }: ResponseOf<'deleteRange'>,
  header: Sparse<Header>,
): Sparse<DeleteRangeResponse> {
  return { header, deleted: count, prevKvs: previous };
}

function toTxn(
  { succeeded, responses }: ResponseOf<'txn'>,
  header: Sparse<Header>,
): Sparse<TxnResponse> {
  return { header, succeeded, responses: responses.map(toOperation) };
}

/** Within a transaction etcd's headers hold only the revision, and a nested transaction's nothing. */
function toOperation(done: OperationResponse): Sparse<ResponseOp> {
  invariant(done.type !== 'delete', 'etcd deletes only ranges');
  const header = { revision: done.revision };
  if (done.type === 'txn') return { responseTxn: toTxn(done, {}) };
  if (done.type === 'put') return { responsePut: toPut(done, header) };
  if (done.type === 'deleteRange') return { responseDeleteRange: toDeleteRange(done, header) };
  return { responseRange: toRange(done, header) };
}
