import { KeelsonError } from '../../base/errors.ts';
import type { Reply } from '../../base/reply.ts';
import { checkWaitOptions, type WaitOptions } from '../../base/wait.ts';
import type { Timer } from '../../platform/clock.ts';
import type { Platform } from '../../platform/platform.ts';
import type { RequestId } from '../../protocol/request-id.ts';
import { RequestIds } from '../../protocol/request-ids.ts';
import { Call, type CallContext } from './call.ts';
import type { Target } from './channel.ts';

export const MAX_WAITING_CALLS = 65_536;
export const MAX_WAITING_BYTES = 512 * 1024 * 1024;

export interface CallsSetup<In, Out> {
  readonly target: Target<In, Out>;
  readonly platform: Platform;
  /** For a call that names none. */
  readonly timeoutMs: number;
  isWrite(request: In): boolean;
  bytesOf(request: In): number;
  /** Such a call is taken until twice as many wait. */
  isUrgent?(request: In): boolean;
}

/** The calls that one client is waiting for, and their deadlines. */
export class Calls<In, Out> {
  readonly #setup: CallsSetup<In, Out>;
  readonly #context: CallContext<In, Out>;
  /** The calls with the usual timeout are linked in order of deadline, so one timer serves them. */
  #oldest: Call<In, Out> | undefined;
  #newest: Call<In, Out> | undefined;
  #timer: Timer | undefined;
  readonly #others = new Map<Call<In, Out>, Timer | undefined>();
  readonly #refused: (readonly [Call<In, Out>, KeelsonError])[] = [];
  #count = 0;
  #bytes = 0;
  #isClosed = false;

  constructor(setup: CallsSetup<In, Out>) {
    this.#setup = setup;
    this.#context = {
      ...setup,
      ids: new RequestIds(setup.platform.random),
      waiting: () => this.#count,
      refuseAfterTurn: (call, refusal) => this.#refuseAfterTurn(call, refusal),
      ended: (call) => this.#ended(call),
    };
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  start(
    request: In,
    options: WaitOptions,
    outcome: Reply<Out>,
    token?: string,
    id?: RequestId,
  ): Call<In, Out> {
    checkWaitOptions(options);
    if (this.#isClosed) throw closedError();
    const call = new Call(this.#context, request, outcome, token, id);
    if (this.#holdsMoreThan(1) && (this.#holdsMoreThan(2) || !this.#setup.isUrgent?.(request))) {
      call.reject(clientIsFull());
      return call;
    }
    call.start(options.signal, options.timeoutMs ?? this.#setup.timeoutMs);
    if (!call.hasEnded) this.#hold(call);
    return call;
  }

  close(): void {
    this.#isClosed = true;
    while (this.#oldest) this.#oldest.giveUp(closedError());
    for (const call of this.#others.keys()) call.giveUp(closedError());
  }

  #holdsMoreThan(limits: number): boolean {
    return this.#count >= limits * MAX_WAITING_CALLS || this.#bytes >= limits * MAX_WAITING_BYTES;
  }

  #refuseAfterTurn(call: Call<In, Out>, refusal: KeelsonError): void {
    if (this.#refused.push([call, refusal]) > 1) return;
    this.#setup.platform.clock.endOfTurn(() => {
      for (const [each, reason] of this.#refused.splice(0)) each.giveUp(reason);
    });
  }

  #hold(call: Call<In, Out>): void {
    const { timeoutMs } = call;
    const { clock } = this.#setup.platform;
    call.bytes = this.#setup.bytesOf(call.request);
    this.#count++;
    this.#bytes += call.bytes;
    call.deadlineMs = clock.monotonicMs() + timeoutMs;
    call.isPatient = timeoutMs === Number.POSITIVE_INFINITY;
    if (!this.#isUsual(call)) {
      this.#others.set(
        call,
        call.isPatient ? undefined : clock.after(timeoutMs, () => call.timeOut()),
      );
      return;
    }
    call.older = this.#newest;
    if (this.#newest) this.#newest.newer = call;
    this.#newest = call;
    this.#oldest ??= call;
    this.#timer ??= clock.after(timeoutMs, () => this.#expire());
  }

  #isUsual({ timeoutMs, isPatient }: Call<In, Out>): boolean {
    return timeoutMs === this.#setup.timeoutMs && !isPatient;
  }

  #expire(): void {
    const { platform } = this.#setup;
    const nowMs = platform.clock.monotonicMs();
    while (this.#oldest && this.#oldest.deadlineMs <= nowMs) this.#oldest.timeOut();
    this.#timer?.cancel();
    this.#timer =
      this.#oldest && platform.clock.after(this.#oldest.deadlineMs - nowMs, () => this.#expire());
  }

  #ended(call: Call<In, Out>): void {
    if (call.bytes < 0) return;
    this.#count--;
    this.#bytes -= call.bytes;
    if (!this.#isUsual(call)) {
      this.#others.get(call)?.cancel();
      this.#others.delete(call);
      return;
    }
    const { older, newer } = call;
    if (older) older.newer = newer;
    else this.#oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    call.older = call.newer = undefined;
    if (this.#oldest) return;
    this.#timer?.cancel();
    this.#timer = undefined;
  }
}

export function clientIsFull(): KeelsonError {
  const limit = `${MAX_WAITING_CALLS} calls or ${MAX_WAITING_BYTES} bytes`;
  return new KeelsonError(
    'RATE_LIMITED',
    `Too many calls are waiting; the limit of one client is ${limit}`,
  );
}

export function closedError(): KeelsonError {
  return new KeelsonError('CLOSED', 'The client is closed');
}
