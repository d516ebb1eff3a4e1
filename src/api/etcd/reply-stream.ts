import { onAbort } from '../../base/wait.ts';
import type { Timer } from '../../platform/clock.ts';
import { type Codec, encode, type Sparse } from '../../protocol/protobuf/protobuf.ts';
import type { RpcCall } from '../../rpc/grpc/rpc-server.ts';
import type { Pipe } from '../../rpc/pipe.ts';
import { etcdError, toEtcdError } from './errors.ts';
import { needsLeader, type StoreAdapter } from './store-adapter.ts';
import { RENEW_EVERY_MS } from './tokens.ts';

/** Longer than an ordinary election, so that only a node that is cut off drops its streams. */
const LEADERLESS_MS = 3000;

/** The server's side of one streaming call. */
export class ReplyStream<Out> {
  readonly call: RpcCall;
  readonly #adapter: StoreAdapter;
  readonly #pipe: Pipe;
  readonly #codec: Codec<Out>;
  readonly #ended = new AbortController();
  readonly #waitingForRoom = new Set<() => void>();
  #renewal: Timer | undefined;
  #leaderless: Timer | undefined;

  constructor(adapter: StoreAdapter, pipe: Pipe, call: RpcCall, codec: Codec<Out>) {
    this.call = call;
    this.#adapter = adapter;
    this.#pipe = pipe;
    this.#codec = codec;
    this.#keepLoggedIn();
    if (needsLeader(call))
      onAbort(
        this.signal,
        adapter.service.onViewChange(() => this.#viewChanged()),
      );
  }

  /** Aborts when the stream has ended, from either side. */
  get signal(): AbortSignal {
    return this.#ended.signal;
  }

  get isFull(): boolean {
    return this.#pipe.isFull;
  }

  send(message: Sparse<Out>): void {
    if (!this.signal.aborted) this.#pipe.send(encode(this.#codec, message));
  }

  /** Resolves when the client has read enough for more to be sent, or the stream has ended. */
  async room(): Promise<void> {
    while (this.isFull && !this.signal.aborted) {
      await new Promise<void>((resolve) => this.#waitingForRoom.add(resolve));
    }
  }

  drained(): void {
    for (const wake of this.#waitingForRoom) wake();
    this.#waitingForRoom.clear();
  }

  /** Idempotent. */
  end(error?: unknown): void {
    this.#pipe.close(error === undefined ? undefined : toEtcdError(error));
    this.#renewal?.cancel();
    this.#leaderless?.cancel();
    this.#ended.abort();
    this.drained();
  }

  /** An open stream counts as a use of its token, however quiet it is. */
  #keepLoggedIn(): void {
    if (this.#adapter.tokens.use(this.call) === undefined) return;
    this.#renewal = this.#adapter.platform.clock.after(RENEW_EVERY_MS, () => this.#keepLoggedIn());
  }

  #viewChanged(): void {
    if (this.#adapter.hasLeader) {
      this.#leaderless?.cancel();
      this.#leaderless = undefined;
    } else {
      this.#leaderless ??= this.#adapter.platform.clock.after(LEADERLESS_MS, () =>
        this.end(etcdError('noLeader')),
      );
    }
  }
}
