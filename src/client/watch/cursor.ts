import type { KeelsonError } from '../../base/errors.ts';
import type { Reply } from '../../base/reply.ts';
import { FOREVER, type WaitOptions } from '../../base/wait.ts';
import type { Timer } from '../../platform/clock.ts';
import type { Event } from '../../protocol/generated/keelson_keys.ts';
import type { RequestOf, Response } from '../../protocol/requests.ts';
import { closedError } from '../calls/calls.ts';
import type { Scope, Started } from '../calls/scope.ts';
import { Pager } from '../keys/scan.ts';
import type { WatchOptions } from './events.ts';

export type Notice = 'never' | 'ifQuiet' | 'always';

export interface Sink {
  /**
   * `throughRevision` is set when no change up to it is still to come. `notice` says when that is
   * worth telling the consumer.
   */
  deliver(events: readonly Event[], throughRevision: number | undefined, notice: Notice): void;
  fail(error: KeelsonError): void;
}

/**
 * A place in one shard's history, and the one request that moves it on. The place is all the state
 * of a watch, so any node can take the next request.
 */
export class Cursor implements Reply<Response> {
  readonly #scope: Scope;
  readonly #sink: Sink;
  #request: RequestOf<'changes'>;
  /** While the present state is still being read. */
  #pager: Pager | undefined;
  #call: Started | undefined;
  /** Ends the wait for a page of it. */
  #paging: AbortController | undefined;
  #retry: Timer | undefined;
  #isBusy = true;
  /** A node that lags reports less than one that was asked before it. */
  #throughRevision = 0;

  constructor(scope: Scope, sink: Sink, request: RequestOf<'changes'>) {
    this.#scope = scope;
    this.#sink = sink;
    this.#request = request;
  }

  /** Resolves once the place is fixed, so that no later change can be missed. */
  async open({ initial, signal, timeoutMs }: WatchOptions): Promise<void> {
    const { range, shard } = this.#request;
    const first = await this.#scope.call({ ...this.#request, waitMs: 0 }, { signal, timeoutMs });
    if (initial) {
      await this.#readPage(new Pager(this.#scope, range, {}, shard), { signal, timeoutMs });
    } else {
      this.#take(first, 'never');
    }
  }

  fetch(): void {
    if (this.#isBusy) return;
    this.#isBusy = true;
    if (this.#pager) {
      this.#paging = new AbortController();
      const wait = { ...FOREVER, signal: this.#paging.signal };
      this.#readPage(this.#pager, wait).catch((error) => this.reject(error));
      return;
    }
    try {
      const call = this.#scope.start(this.#request, this);
      if (!call.hasEnded) this.#call = call;
    } catch (error) {
      this.reject(error as KeelsonError);
    }
  }

  stop(reason: KeelsonError): void {
    this.#call?.giveUp(reason);
    this.#paging?.abort();
    this.#retry?.cancel();
  }

  resolve(response: Response): void {
    this.#call = undefined;
    if (response.type === 'changes') this.#take(response, 'ifQuiet');
  }

  reject(error: KeelsonError): void {
    if (error.code === 'RATE_LIMITED') {
      this.#retry = this.#scope.afterOverload(() => {
        this.#isBusy = false;
        this.fetch();
      });
      return;
    }
    // An engine that stops ends its clients' logins first, which is no failure of their watchers.
    const hasStopped = this.#scope.context.sessions.closed.aborted && error.code === 'UNKNOWN_USER';
    this.#sink.fail(hasStopped ? closedError() : error);
  }

  #take(
    { events, nextRevision, nextSkip, revision }: Extract<Response, { type: 'changes' }>,
    notice: Notice,
  ): void {
    this.#request = { ...this.#request, fromRevision: nextRevision, skip: nextSkip };
    this.#isBusy = false;
    this.#throughRevision = Math.max(this.#throughRevision, Math.min(revision, nextRevision - 1));
    this.#sink.deliver(events, this.#throughRevision, notice);
  }

  async #readPage(pager: Pager, wait: WaitOptions): Promise<void> {
    const found = await pager.next(wait);
    this.#paging = undefined;
    this.#throughRevision = pager.revision;
    this.#pager = pager.hasMore ? pager : undefined;
    this.#request = { ...this.#request, fromRevision: pager.revision + 1 };
    this.#isBusy = false;
    const events = found.map((entry) => ({ entry, previous: undefined }));
    this.#sink.deliver(events, pager.hasMore ? undefined : pager.revision, 'always');
  }
}
