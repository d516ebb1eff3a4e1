import type { KeelsonError } from '../../base/errors.ts';
import type { Cancel } from '../../base/reply.ts';
import type { Timer } from '../../platform/clock.ts';
import type { KeyValue } from '../../protocol/generated/etcd_kv.ts';
import type { CreateRequest, Event, WatchResponse } from '../../protocol/generated/etcd_watch.ts';
import { MAX_RESPONSE_BYTES } from '../../protocol/limits.ts';
import {
  changesRequest,
  type KeyRange,
  type Response,
  type ResponseOf,
} from '../../protocol/requests.ts';
import type { StatusError } from '../../rpc/grpc/status.ts';
import type { ReplyStream } from './reply-stream.ts';
import type { StoreAdapter } from './store-adapter.ts';

const QUIET_WAIT_MS = 10 * 60_000;
const RETRY_MS = 100;
/** At least what the numbers and tags of a key take on the wire. */
const ENTRY_OVERHEAD_BYTES = 64;

export interface WatchSetup {
  readonly adapter: StoreAdapter;
  readonly stream: ReplyStream<WatchResponse>;
  readonly id: string;
  readonly asked: CreateRequest;
  readonly range: KeyRange;
  readonly fromRevision: number;
}

/** Clients compare a `cancel_reason` with the text that Go gives a gRPC error. */
export function reasonOf({ status, message }: StatusError): string {
  const name = { 3: 'InvalidArgument', 7: 'PermissionDenied', 16: 'Unauthenticated' }[status];
  return name ? `rpc error: code = ${name} desc = ${message}` : message;
}

/** One watch. It asks the store for changes only while its stream has room, so it buffers nothing. */
export class Watch {
  readonly #setup: WatchSetup;
  /** Every revision before this one has been sent. */
  #nextRevision: number;
  #skip = 0;
  /** Until the first answer. The request for that does not wait, which marks a watch as new. */
  #isNew = true;
  /** The first events of a revision whose last are yet to come: etcd sends a revision whole. */
  #held: Event[] = [];
  /** The store's revision at the last answer. */
  #storeRevision = 0;
  /** When a watch with `progress_notify` was last sent anything. */
  #toldAtMs: number;
  #pause: { readonly afterRevision: number; reached(): void } | undefined;
  #state: 'idle' | 'busy' | 'ended' = 'idle';
  /** Has the store answer now, with how far the watch has come. */
  #hurry: Cancel | undefined;
  #retry: Timer | undefined;

  constructor(setup: WatchSetup) {
    this.#setup = setup;
    this.#nextRevision = setup.fromRevision;
    this.#toldAtMs = setup.adapter.platform.clock.monotonicMs();
  }

  get hasEnded(): boolean {
    return this.#state === 'ended';
  }

  get storeRevision(): number {
    return this.#storeRevision;
  }

  /** A client resumes after a notice, so one of this revision would take it back before its start. */
  startsBeyond(revision: number): boolean {
    return !this.hasEnded && this.#setup.fromRevision > revision + 1;
  }

  /** Starts, or goes on after a pause. */
  run(): void {
    this.#pause = undefined;
    this.#ask();
  }

  /** Resolves when all events through `revision` have been sent. No later one is, until `run`. */
  pauseAfter(revision: number): Promise<void> {
    return new Promise((reached) => {
      this.#pause = { afterRevision: revision, reached };
      if (this.#state === 'ended') reached();
      else if (this.#state === 'busy') this.#hurry?.();
      else this.#ask();
    });
  }

  stop(): void {
    this.#state = 'ended';
    this.#retry?.cancel();
    this.#hurry?.();
    this.#pause?.reached();
  }

  #ask(): void {
    if (this.#state !== 'idle') return;
    const { adapter, stream, asked, range } = this.#setup;
    if (this.#pause && this.#nextRevision > this.#pause.afterRevision) {
      this.#pause.reached();
      return;
    }
    this.#state = 'busy';
    if (stream.isFull) {
      void stream.room().then(() => this.#askAgain());
      return;
    }
    const waitMs = asked.progressNotify ? adapter.progressIntervalMs : QUIET_WAIT_MS;
    const request = changesRequest(range, {
      fromRevision: this.#nextRevision,
      skip: this.#skip,
      wantsPrevious: asked.prevKv,
      previousByRevision: true,
      waitMs: this.#isNew ? 0 : waitMs,
    });
    const token = adapter.tokens.use(stream.call);
    const reply = {
      resolve: (response: Response): void => this.#answered(response as ResponseOf<'changes'>),
      reject: (error: KeelsonError): void => {
        if (adapter.hasGainedLogin(error, stream.call, token))
          adapter.platform.clock.endOfTurn(() => this.#askAgain());
        else this.#failed(error, adapter.explain(error, request, token));
      },
    };
    this.#hurry = adapter.service.handle(request, undefined, reply, token);
    if (this.#pause) this.#hurry?.();
  }

  #askAgain(): void {
    if (this.#state === 'ended') return;
    this.#state = 'idle';
    this.#ask();
  }

  #answered({ events, nextRevision, nextSkip, revision }: ResponseOf<'changes'>): void {
    if (this.#state === 'ended') return;
    const { adapter, asked } = this.#setup;
    const limit = Math.max(
      this.#nextRevision,
      (this.#pause?.afterRevision ?? Number.POSITIVE_INFINITY) + 1,
    );
    // What lies past a pause is dropped here, and asked for again afterwards.
    [this.#nextRevision, this.#skip] = nextRevision < limit ? [nextRevision, nextSkip] : [limit, 0];
    const found = this.#held;
    for (const { entry, previous } of events) {
      const type = entry.version === 0 ? 'delete' : 'put';
      if (entry.revision < limit && !asked.filters.includes(`no${type}`))
        found.push({ type, kv: entry, prevKv: previous });
    }
    const whole = found.findLastIndex(({ kv }) => kv.revision < this.#nextRevision) + 1;
    const isTooLarge = whole < found.length && bytesOf(found) > MAX_RESPONSE_BYTES;
    this.#held = isTooLarge ? [] : found.splice(whole);

    this.#storeRevision = revision;
    if (found.length > 0 || this.#isNoticeDue(events.length === 0)) this.#send(found);
    this.#isNew = false;
    adapter.platform.clock.endOfTurn(() => this.#askAgain());
  }

  /** A watch whose filter drops every event is quiet too, though its requests never wait for long. */
  #isNoticeDue(hasWaited: boolean): boolean {
    const { adapter, asked } = this.#setup;
    const isUpToDate = this.#nextRevision === this.#storeRevision + 1;
    if (!asked.progressNotify || !isUpToDate || this.#isNew || this.#pause) return false;
    const quietMs = adapter.platform.clock.monotonicMs() - this.#toldAtMs;
    return hasWaited || quietMs >= adapter.progressIntervalMs;
  }

  #send(events: readonly Event[]): void {
    const { adapter, stream, asked, id: watchId } = this.#setup;
    if (asked.progressNotify) this.#toldAtMs = adapter.platform.clock.monotonicMs();
    // Some clients resume after the header's revision, so it is never ahead of what was sent.
    const header = adapter.header(this.#nextRevision - 1);
    const pieces = asked.fragment ? fragmentsOf(events, adapter.maxRequestBytes) : [events];
    for (const piece of pieces)
      stream.send({ header, watchId, events: piece, fragment: piece !== pieces.at(-1) });
  }

  #failed({ code }: KeelsonError, explained: StatusError): void {
    if (this.#state === 'ended') return;
    const { adapter, stream, id: watchId } = this.#setup;
    if (code === 'CLUSTER_UNAVAILABLE' || code === 'LEADER_CHANGED') {
      this.#retry = adapter.platform.clock.after(RETRY_MS, () => this.#askAgain());
    } else if (code === 'COMPACTED' || code === 'PERMISSION_DENIED' || code === 'RATE_LIMITED') {
      const cause =
        code === 'COMPACTED'
          ? { compactRevision: adapter.service.status().compactRevision }
          : { cancelReason: reasonOf(explained) };
      stream.send({ header: adapter.header(0), watchId, canceled: true, ...cause });
      this.stop();
    } else {
      stream.end(explained);
    }
  }
}

function bytesOf(events: readonly Event[]): number {
  const sizeOf = (entry: KeyValue | undefined): number =>
    entry ? ENTRY_OVERHEAD_BYTES + entry.key.length + entry.value.length : 0;
  return events.reduce((sum, { kv, prevKv }) => sum + sizeOf(kv) + sizeOf(prevKv), 0);
}

function fragmentsOf(events: readonly Event[], maxBytes: number): Event[][] {
  let last: Event[] = [];
  const fragments = [last];
  let bytes = 0;
  for (const event of events) {
    const size = bytesOf([event]);
    if (last.length > 0 && bytes + size > maxBytes) {
      [last, bytes] = [[], 0];
      fragments.push(last);
    }
    last.push(event);
    bytes += size;
  }
  return fragments;
}
