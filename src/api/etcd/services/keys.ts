import { KVService } from '../../../protocol/generated/etcd_kv.ts';
import { toDeleteRange, toPut, toRange, toTxn } from '../key-replies.ts';
import { fromDeleteRange, fromPut, fromRange, fromTxn } from '../key-requests.ts';
import { readLarge } from '../large-reads.ts';
import type { Methods } from '../methods.ts';
import type { StoreAdapter } from '../store-adapter.ts';

export function serveKeys(methods: Methods, adapter: StoreAdapter): void {
  const { Range, Put, DeleteRange, Txn, Compact } = KVService;
  methods.translate(
    Range,
    fromRange,
    (done) => toRange(done, adapter.header(done.revision)),
    readLarge,
  );
  methods.translate(Put, fromPut, (done) => toPut(done, adapter.header(done.revision)));
  methods.translate(DeleteRange, fromDeleteRange, (done) =>
    toDeleteRange(done, adapter.header(done.revision)),
  );
  methods.translate(Txn, fromTxn, (done) => toTxn(done, adapter.header(done.revision)), readLarge);
  methods.translate(
    Compact,
    ({ revision }) => ({ type: 'compact', revision: Math.max(0, revision) }) as const,
    ({ revision }) => ({ header: adapter.header(revision) }),
  );
}
