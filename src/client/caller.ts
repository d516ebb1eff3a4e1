import { requestBytes } from '../kv/limits.ts';
import type { Request, Response, ResponseTo } from '../kv/requests.ts';
import type { RequestId } from '../node/request-id.ts';
import { KeelsonError } from '../platform/errors.ts';
import type { Platform } from '../platform/platform.ts';
import { checkWaitOptions, type WaitOptions } from '../platform/wait.ts';
import { Call, type CallContext } from './call.ts';
import type { Channel } from './channel.ts';
import { RequestIds } from './request-ids.ts';

const MAX_WAITING_CALLS = 65_536;
const MAX_WAITING_BYTES = 512 * 1024 * 1024;

/** Makes calls over a channel: each is retried until its deadline, and a write applies once. */
export class Caller {
  readonly #context: CallContext;
  readonly #timeoutMs: number;
  readonly #waiting = new Set<Call>();
  #waitingBytes = 0;
  #closed = false;

  constructor(channel: Channel, platform: Platform, timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
    this.#context = {
      channel,
      platform,
      ids: new RequestIds(platform.random),
      ended: (call: Call): void => {
        this.#waiting.delete(call);
        this.#waitingBytes -= requestBytes(call.request);
      },
    };
  }

  /** `id` is for a write that someone else numbers, and may send again. */
  call<R extends Request>(
    request: R,
    options: WaitOptions,
    id?: RequestId,
  ): Promise<ResponseTo<R>> {
    return new Promise<Response>((resolve, reject) => {
      checkWaitOptions(options);
      this.#checkRoom();
      const call = new Call(this.#context, request, id, { resolve, reject });
      this.#waiting.add(call);
      this.#waitingBytes += requestBytes(request);
      call.start(options.timeoutMs ?? this.#timeoutMs, options.signal);
    }) as Promise<ResponseTo<R>>;
  }

  /** Fails the calls that are waiting, and all later ones. The channel stays open. */
  close(): void {
    this.#closed = true;
    for (const call of this.#waiting) call.giveUp(closedError());
  }

  #checkRoom(): void {
    if (this.#closed) throw closedError();
    if (this.#waiting.size < MAX_WAITING_CALLS && this.#waitingBytes < MAX_WAITING_BYTES) return;
    const limit = `${MAX_WAITING_CALLS} calls or ${MAX_WAITING_BYTES} bytes`;
    throw new KeelsonError('RATE_LIMITED', `Too many calls are waiting; a client holds ${limit}`);
  }
}

function closedError(): KeelsonError {
  return new KeelsonError('CLOSED', 'The client is closed');
}
