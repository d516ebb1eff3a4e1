import { codeOfNumber, KeelsonError } from '../../base/errors.ts';
import type { Reply } from '../../base/reply.ts';
import type { WaitOptions } from '../../base/wait.ts';
import type { Platform } from '../../platform/platform.ts';
import { requestBytes } from '../../protocol/limits.ts';
import { isUrgent } from '../../protocol/overload.ts';
import type { RequestId } from '../../protocol/request-id.ts';
import { isWrite, type Request, type Response, type ResponseTo } from '../../protocol/requests.ts';
import type { Call } from './call.ts';
import { Calls } from './calls.ts';
import type { Target } from './channel.ts';

/** Makes calls to the store: each is retried until its deadline, and a write applies once. */
export class Caller {
  readonly #calls: Calls<Request, Response>;

  constructor(channel: Target<Request, Response>, platform: Platform, timeoutMs: number) {
    this.#calls = new Calls({
      target: channel,
      platform,
      timeoutMs,
      isWrite,
      bytesOf: requestBytes,
      isUrgent,
    });
  }

  get isClosed(): boolean {
    return this.#calls.isClosed;
  }

  /** `token` is that of a login. `id` is for a write that someone else numbers, and may send again. */
  call<R extends Request>(
    request: R,
    options: WaitOptions,
    token?: string,
    id?: RequestId,
  ): Promise<ResponseTo<R>> {
    return this.map(request, options, token, same, id);
  }

  /** As `call` followed by `map`, at the cost of one promise and not two. */
  map<R extends Request, Value>(
    request: R,
    options: WaitOptions,
    token: string | undefined,
    map: (response: ResponseTo<R>) => Value,
    id?: RequestId,
  ): Promise<Value> {
    return new Promise(
      (resolve, reject) =>
        void this.start(request, options, new PromiseReply(resolve, reject, map), token, id),
    );
  }

  /** For a caller that wants no promise. It throws if the call cannot begin. */
  start(
    request: Request,
    options: WaitOptions,
    outcome: Reply<Response>,
    token?: string,
    id?: RequestId,
  ): Call<Request, Response> {
    return this.#calls.start(request, options, outcome, token, id);
  }

  /** Fails the calls that are waiting, and all later ones. The channel stays open. */
  close(): void {
    this.#calls.close();
  }
}

export const same = <Value>(value: Value): Value => value;

/** A refusal is the write's own result, so it stands even after an attempt whose outcome was unknown. */
class PromiseReply<Answer, Value> implements Reply<Response> {
  readonly reject: (error: KeelsonError) => void;
  readonly #resolve: (value: Value) => void;
  readonly #map: (response: Answer) => Value;

  constructor(
    resolve: (value: Value) => void,
    reject: (error: KeelsonError) => void,
    map: (response: Answer) => Value,
  ) {
    this.reject = reject;
    this.#resolve = resolve;
    this.#map = map;
  }

  resolve(response: Response): void {
    if (response.type === 'refusal')
      this.reject(new KeelsonError(codeOfNumber(response.code), response.message));
    else this.#resolve(this.#map(response as Answer));
  }
}
