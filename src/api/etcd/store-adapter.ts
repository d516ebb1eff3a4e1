import { codeOfNumber, KeelsonError } from '../../base/errors.ts';
import type { Cancel } from '../../base/reply.ts';
import { DEFAULT_TIMEOUT_MS, type WaitOptions } from '../../base/wait.ts';
import type { Caller } from '../../client/calls/caller.ts';
import type { Timer } from '../../platform/clock.ts';
import type { Platform } from '../../platform/platform.ts';
import type { Header } from '../../protocol/generated/etcd_kv.ts';
import { requestBytes } from '../../protocol/limits.ts';
import type { Request, Response, ResponseTo } from '../../protocol/requests.ts';
import type { Service } from '../../protocol/service.ts';
import type { Status } from '../../protocol/store-status.ts';
import type { RpcCall } from '../../rpc/grpc/rpc-server.ts';
import type { StatusError } from '../../rpc/grpc/status.ts';
import { type EtcdErrorMap, etcdError, toEtcdError, unsupported } from './errors.ts';
import { Tokens } from './tokens.ts';

/** Tools choose features by it. This is the first whose progress notices they trust. */
export const ETCD_VERSION = '3.5.13';

export interface StoreAdapterSetup {
  readonly platform: Platform;
  readonly service: Service;
  readonly caller: Caller;
  /** Which of the node's listeners use TLS. The other members are taken to do the same. */
  readonly tls: Readonly<Record<'client' | 'peer', boolean>>;
  /** For the watches with `progress_notify`. */
  readonly progressIntervalMs: number;
}

export interface CallOptions extends WaitOptions {
  /** For the errors that mean something special in this call. */
  readonly errorMap?: EtcdErrorMap;
  /** With a longer `timeoutMs`: the call fails at the usual time, unless the store has begun on it by then. */
  hasBegun?(): boolean;
}

const USUAL: CallOptions = {};

/** The store as etcd's services reach it: with etcd's tokens, headers and errors. */
export class StoreAdapter {
  readonly platform: Platform;
  readonly service: Service;
  readonly tls: StoreAdapterSetup['tls'];
  readonly progressIntervalMs: number;
  readonly tokens: Tokens;
  readonly #caller: Caller;
  readonly #clusterId: string;
  readonly #memberId: string;
  readonly #isSharded: boolean;
  readonly #stopWatching: () => void;
  /** As of the last change of leader: a fresh one costs too much for every call. */
  #status: Status;

  constructor({ platform, service, caller, tls, progressIntervalMs }: StoreAdapterSetup) {
    this.platform = platform;
    this.service = service;
    this.tls = tls;
    this.progressIntervalMs = progressIntervalMs;
    this.tokens = new Tokens(caller, platform.clock, service);
    this.#caller = caller;
    this.#status = service.status();
    this.#clusterId = String(BigInt(`0x${this.#status.clusterId.slice(0, 16)}`));
    this.#memberId = String(this.#status.id);
    this.#isSharded = service.view().shards > 0;
    this.#stopWatching = service.onViewChange(() => {
      this.#status = service.status();
    });
  }

  get hasLeader(): boolean {
    return this.#status.leaderId !== undefined;
  }

  get maxRequestBytes(): number {
    return this.#status.limits.maxRequestBytes;
  }

  /** With no revision, the one that this node has reached. */
  header(revision: number = this.service.status().revision): Header {
    return {
      clusterId: this.#clusterId,
      memberId: this.#memberId,
      revision,
      raftTerm: this.#status.term,
    };
  }

  /** The reason to turn a call away unread, if there is one. */
  refusalOf(call: RpcCall): StatusError | undefined {
    if (this.#isSharded) {
      return unsupported(
        "This store is sharded, and the etcd API needs one order of revisions for all keys; use Keelson's own client",
      );
    }
    return !this.hasLeader && needsLeader(call) ? etcdError('noLeader') : undefined;
  }

  call<R extends Request>(request: R, call: RpcCall, options = USUAL): Promise<ResponseTo<R>> {
    return new Promise((resolve, reject) => this.start(request, call, resolve, reject, options));
  }

  /** As `call`, with no promise. Gives the way to stop trying. */
  start<R extends Request>(
    request: R,
    call: RpcCall,
    resolve: (response: ResponseTo<R>) => void,
    reject: (error: StatusError) => void,
    options = USUAL,
  ): Cancel | undefined {
    const token = this.tokens.use(call);
    let timer: Timer | undefined;
    const fail = (error: unknown): void => {
      timer?.cancel();
      if (this.hasGainedLogin(error, call, token))
        this.start(request, call, resolve, reject, options);
      else reject(this.explain(error, request, token, options.errorMap));
    };
    const settle = (response: Response): void => {
      timer?.cancel();
      if (response.type !== 'refusal') resolve(response as ResponseTo<R>);
      else fail(new KeelsonError(codeOfNumber(response.code), response.message));
    };
    try {
      const started = this.#caller.start(
        request,
        options,
        { resolve: settle, reject: fail },
        token,
      );
      if (options.hasBegun && !started.hasEnded)
        timer = this.platform.clock.after(
          DEFAULT_TIMEOUT_MS,
          () => options.hasBegun?.() || started.timeOut(),
        );
      return () =>
        started.hasEnded || started.giveUp(new KeelsonError('ABORTED', 'The caller has gone'));
    } catch (error) {
      return void fail(error);
    }
  }

  /** This node has only now learnt that access control is on, and that the certificate counts. */
  hasGainedLogin(error: unknown, call: RpcCall, token: string | undefined): boolean {
    const isDenied = error instanceof KeelsonError && error.code === 'PERMISSION_DENIED';
    return isDenied && token === undefined && this.tokens.use(call) !== undefined;
  }

  /** What etcd would say of a request that failed so. */
  explain(
    error: unknown,
    request: Request,
    token: string | undefined,
    errorMap?: EtcdErrorMap,
  ): StatusError {
    const code = error instanceof KeelsonError ? error.code : undefined;
    if (code === 'PERMISSION_DENIED' && token === undefined) return etcdError('emptyUser');
    if (code === 'INVALID_REQUEST' && requestBytes(request) > this.maxRequestBytes)
      return etcdError('tooLarge');
    return toEtcdError(error, errorMap);
  }

  close(): void {
    this.#stopWatching();
  }
}

/** Whether the client would rather be refused, and go elsewhere, than wait for a leader. */
export function needsLeader(call: RpcCall): boolean {
  return call.header('hasleader') === 'true';
}
