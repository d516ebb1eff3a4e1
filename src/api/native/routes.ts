import type { Caller } from '../../client/caller.ts';
import { KeelsonService } from '../../generated/keelson.ts';
import type { Request, ResponseTo } from '../../kv/requests.ts';
import type { Service } from '../../kv/service.ts';
import { checkRequestId, type RequestId } from '../../node/request-id.ts';
import type { Platform } from '../../platform/platform.ts';
import type { RpcCall } from '../../transport/grpc/rpc-server.ts';
import type { Router } from '../router.ts';
import { CallStream } from './call-stream.ts';

/** Keelson's own service. A unary call is retried here, as our client would retry it. */
export function addNativeRoutes(
  router: Router,
  service: Service,
  caller: Caller,
  platform: Platform,
): void {
  const ask = <R extends Request>(request: R, call: RpcCall): Promise<ResponseTo<R>> =>
    caller.call(request, {}, requestIdOf(call));
  const { Put, Get, Delete, CompareAndSwap, Status, Calls } = KeelsonService;

  router.answer(Put, (request, call) => ask({ type: 'put', ...request }, call));
  router.answer(Get, (request, call) => ask({ type: 'get', ...request }, call));
  router.answer(Delete, (request, call) => ask({ type: 'delete', ...request }, call));
  router.answer(CompareAndSwap, (request, call) =>
    ask({ type: 'compareAndSwap', ...request }, call),
  );
  router.answer(Status, (_, call) => ask({ type: 'status' }, call));
  router.streams.set(Calls.path, (pipe) => void new CallStream(pipe, service, platform));
}

/** `keelson-request-id: CLIENT.SEQUENCE.OLDEST_PENDING.SINCE_INDEX` */
function requestIdOf(call: RpcCall): RequestId | undefined {
  const header = call.header('keelson-request-id');
  if (header === undefined) return undefined;
  const [client = '', ...numbers] = header.split('.');
  const [sequence = Number.NaN, oldestPending = Number.NaN, sinceIndex = Number.NaN] =
    numbers.map(Number);
  const id = { client, sequence, oldestPending, sinceIndex };
  checkRequestId(id);
  return id;
}
