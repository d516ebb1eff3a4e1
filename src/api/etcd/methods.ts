import { decode, encode, type Sparse } from '../../protocol/protobuf/protobuf.ts';
import type { Request, ResponseTo } from '../../protocol/requests.ts';
import type { ReplyMessage, RpcCall } from '../../rpc/grpc/rpc-server.ts';
import type { Method, Router } from '../router.ts';
import { etcdError } from './errors.ts';
import { ReplyStream } from './reply-stream.ts';
import type { StoreAdapter } from './store-adapter.ts';

/** What one stream may have sent that has not been answered yet. */
const MAX_UNANSWERED = { requests: 32_768, bytes: 16 * 1024 * 1024 };

/** The part of a request's handling that must wait for the requests before it. */
export type Turn = () => void | Promise<void>;

/** Serves the requests of one stream that goes both ways. */
export interface DuplexHandler<In> {
  /** Begins on a request at once, so that many can share a round to the leader. */
  receive(request: In): Promise<Turn>;
  /** Whether it ends when the client has no more to ask. */
  readonly endsWithRequests: boolean;
}

/** The four ways in which an etcd method is put on the router. */
export class Methods {
  readonly #router: Router;
  readonly #adapter: StoreAdapter;

  constructor(router: Router, adapter: StoreAdapter) {
    this.#router = router;
    this.#adapter = adapter;
  }

  /**
   * A method that is one request to the store. This is the hot path, and costs one promise.
   * `serveOtherwise` may take a request over.
   */
  translate<In, Out, R extends Request>(
    method: Method<In, Out>,
    requestOf: (asked: In) => R,
    replyOf: (response: ResponseTo<R>) => Sparse<NoInfer<Out>>,
    serveOtherwise?: (
      request: R,
      call: RpcCall,
      adapter: StoreAdapter,
    ) => Promise<ReplyMessage> | undefined,
  ): void {
    this.#router.unary.set(
      method.path,
      (bytes, call) =>
        new Promise((resolve, reject) => {
          this.#admit(call);
          const reply = (response: ResponseTo<R>): void =>
            resolve(encode(method.response, replyOf(response)));
          const request = requestOf(decode(method.request, bytes));
          const served = serveOtherwise?.(request, call, this.#adapter);
          if (served) resolve(served);
          else call.onGone = this.#adapter.start(request, call, reply, reject);
        }),
    );
  }

  answer<In, Out>(
    method: Method<In, Out>,
    handler: (request: In, call: RpcCall) => Promise<Sparse<NoInfer<Out>>>,
  ): void {
    this.#router.answer(method, (request, call) => {
      this.#admit(call);
      return handler(request, call);
    });
  }

  /** One request, and as many replies as `replies` yields. Each waits until there is room for it. */
  produce<In, Out>(
    method: Method<In, Out>,
    replies: (
      request: In,
      call: RpcCall,
      ended: AbortSignal,
    ) => AsyncIterable<Sparse<NoInfer<Out>>>,
  ): void {
    this.duplex(method, (stream) => ({
      endsWithRequests: true,
      receive: async (request) => async () => {
        for await (const reply of replies(request, stream.call, stream.signal)) {
          stream.send(reply);
          await stream.room();
          if (stream.signal.aborted) return;
        }
        stream.end();
      },
    }));
  }

  /** Clients match replies to requests by their order, so the turns are taken in order. */
  duplex<In, Out>(
    method: Method<In, Out>,
    open: (stream: ReplyStream<Out>) => DuplexHandler<In>,
  ): void {
    this.#router.streams.set(method.path, (pipe, call) => {
      const stream = new ReplyStream(this.#adapter, pipe, call, method.response);
      const duplex = open(stream);
      const fail = (error: unknown): undefined => void stream.end(error);
      const unanswered = { requests: 0, bytes: 0 };
      let turns = Promise.resolve();

      const receive = async (bytes: Uint8Array): Promise<Turn> => {
        unanswered.bytes += bytes.length;
        if (
          ++unanswered.requests > MAX_UNANSWERED.requests ||
          unanswered.bytes > MAX_UNANSWERED.bytes
        ) {
          throw etcdError('tooManyRequests');
        }
        return duplex.receive(decode(method.request, bytes));
      };
      const take = async (begun: Promise<Turn | undefined>, size: number): Promise<void> => {
        const turn = await begun;
        await stream.room();
        if (!stream.signal.aborted) await turn?.();
        unanswered.requests--;
        unanswered.bytes -= size;
      };
      pipe.listen({
        message: (bytes) => {
          const [begun, size] = [receive(bytes).catch(fail), bytes.length];
          turns = turns.then(() => take(begun, size)).catch(fail);
        },
        finished: () => {
          if (duplex.endsWithRequests) turns = turns.then(() => stream.end());
        },
        drained: () => stream.drained(),
        closed: () => stream.end(),
      });
      const refusal = this.#adapter.refusalOf(call);
      if (refusal) stream.end(refusal);
    });
  }

  #admit(call: RpcCall): void {
    const refusal = this.#adapter.refusalOf(call);
    if (refusal) throw refusal;
  }
}
