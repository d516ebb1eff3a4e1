// Reads of ranges, whose replies may be as large as the store. Kubernetes lists all objects of a kind in one.

import type { Header } from '../../protocol/generated/etcd_kv.ts';
import { RangeResponse, ResponseOp, TxnResponse } from '../../protocol/generated/etcd_kv.ts';
import type { Operation, OperationResponse } from '../../protocol/generated/keelson_keys.ts';
import type { Sparse } from '../../protocol/protobuf/protobuf.ts';
import { WireWriter } from '../../protocol/protobuf/wire-writer.ts';
import { isWrite, operationsIn, type RequestOf, type ResponseOf } from '../../protocol/requests.ts';
import type { SinkingScan } from '../../protocol/service.ts';
import type { Reservation } from '../../rpc/grpc/reply-room.ts';
import type { ReplyMessage, RpcCall } from '../../rpc/grpc/rpc-server.ts';
import { KeyPieces } from './key-pieces.ts';
import { toOperation } from './key-replies.ts';
import type { StoreAdapter } from './store-adapter.ts';

/** A reply of up to this size is sent in one write. */
const WHOLE_BYTES = 64 * 1024;
/** Long reads take turns, so one that the store has begun on may need far more than the usual time. */
const LONGEST_READ_MS = 120_000;
// The tags of `responses` in a TxnResponse, and of two of the fields of a ResponseOp.
const [RESPONSES, RESPONSE_RANGE, RESPONSE_TXN] = [0x1a, 0x0a, 0x22];

type Read = RequestOf<'get' | 'scan' | 'txn'>;

/** Undefined for a request that is no such read. One that writes goes through the log, which bounds its result. */
export function readLarge(
  request: Read,
  call: RpcCall,
  adapter: StoreAdapter,
): Promise<ReplyMessage> | undefined {
  if (request.type === 'get' || isWrite(request)) return undefined;
  const reservation = scansIn(request).length > 0 ? call.reserve?.() : undefined;
  return reservation && read(request, call, adapter, reservation);
}

function scansIn(request: Read): SinkingScan[] {
  const operations = request.type === 'txn' ? [...operationsIn(request)] : [request];
  return operations.filter((each) => each.type === 'scan');
}

async function read(
  request: Read,
  call: RpcCall,
  adapter: StoreAdapter,
  reservation: Reservation,
): Promise<ReplyMessage> {
  for (;;) {
    try {
      return await attempt(withSinks(request, reservation) as Read, call, adapter);
    } catch (error) {
      if (!reservation.isLacking) throw error;
    }
    await reservation.nextTurn();
  }
}

async function attempt(request: Read, call: RpcCall, adapter: StoreAdapter): Promise<ReplyMessage> {
  const done = await adapter.call(request, call, {
    timeoutMs: LONGEST_READ_MS,
    hasBegun: () => scansIn(request).some(({ sink }) => (sink as KeyPieces).hasBegun),
  });
  const writer = new WireWriter();
  if (done.type !== 'get') write(request, done, adapter.header(done.revision), writer);
  return writer.length <= WHOLE_BYTES ? writer.finish() : writer.finishInPieces();
}

function withSinks(operation: Operation, reservation: Reservation): Operation {
  if (operation.type === 'scan') {
    const sinking: SinkingScan = { ...operation, sink: new KeyPieces(reservation) };
    return { ...sinking, type: 'scan' };
  }
  if (operation.type !== 'txn') return operation;
  const [success = [], failure = []] = [operation.success, operation.failure].map((branch) =>
    branch.map((each) => withSinks(each, reservation)),
  );
  return { ...operation, success, failure };
}

/** As `toRange` and `toTxn` would have it encoded, but with the keys that went to the sinks. */
function write(
  asked: Operation,
  done: ResponseOf<'scan' | 'txn'>,
  header: Sparse<Header>,
  writer: WireWriter,
): void {
  if (done.type === 'scan') {
    RangeResponse.write({ header }, writer);
    for (const piece of ((asked as SinkingScan).sink as KeyPieces).pieces) writer.raw(piece);
    RangeResponse.write({ more: done.hasMore, count: done.count }, writer);
    return;
  }
  const { success, failure } = asked as RequestOf<'txn'>;
  TxnResponse.write({ header, succeeded: done.succeeded }, writer);
  for (const [at, operation] of (done.succeeded ? success : failure).entries()) {
    const each = done.responses[at] as OperationResponse;
    within(RESPONSES, writer, () => {
      if (each.type === 'scan')
        within(RESPONSE_RANGE, writer, () =>
          write(operation, each, { revision: each.revision }, writer),
        );
      else if (each.type === 'txn')
        within(RESPONSE_TXN, writer, () => write(operation, each, {}, writer));
      else ResponseOp.write(toOperation(each), writer);
    });
  }
}

function within(tag: number, writer: WireWriter, writeFields: () => void): void {
  writer.varint(tag);
  const start = writer.open();
  writeFields();
  writer.close(start);
}
