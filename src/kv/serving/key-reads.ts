import type { ByteString } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import { Queue } from '../../base/queue.ts';
import { replyWith } from '../../base/reply.ts';
import { Pacer, type Work } from '../../base/work.ts';
import { nextTurn } from '../../node/apply/log-reading.ts';
import { HEAP_BYTES } from '../../platform/memory.ts';
import type { Consistency } from '../../protocol/consistency.ts';
import type { SpaceRange } from '../../protocol/generated/store.ts';
import { checkLimits } from '../../protocol/limits.ts';
import { contains, isOneKey, rangesAccessedBy } from '../../protocol/ranges.ts';
import type { RequestOf, Response } from '../../protocol/requests.ts';
import type { Peeked } from '../../protocol/service.ts';
import { hasExpired, isAnyDue } from '../commands/expiry.ts';
import { Budget, get, type Readable, scan, viewAt } from '../commands/reads.ts';
import { Transaction } from '../commands/transaction.ts';
import type { Caller } from '../state/access.ts';
import type { Keys } from '../state/keys.ts';
import type { Space } from '../state/spaces.ts';
import { countIn } from '../state/walks.ts';
import { type Attempt, answer, authorize, type ServingContext, thenAnswer } from './context.ts';
import { PinnedRevisions } from './pinned-revisions.ts';
import { RangeCounts } from './range-counts.ts';
import { unexpiredView } from './unexpired-view.ts';

/** Each may be gathering a response of 64 MiB on the heap. Any further long read waits for one to end. */
const MAX_PAUSED_READS = Math.min(4, Math.ceil(HEAP_BYTES / 2 ** 29));
const MAX_QUEUED_READS = 4096;
/** With more keys due than this, a range is taken to have one of them. */
const MAX_DUE_SEARCHED = 256;

type KeyRead = RequestOf<'get' | 'scan' | 'txn'>;

/** Serves the reads of keys from this node's copy of the store. */
export class KeyReads {
  readonly #context: ServingContext;
  readonly #pinned: PinnedRevisions;
  readonly #counts = new RangeCounts();
  readonly #queued = new Queue<Attempt<KeyRead>>();
  #paused = 0;

  constructor(context: ServingContext) {
    this.#context = context;
    this.#pinned = new PinnedRevisions(context.clock);
  }

  handle(attempt: Attempt<KeyRead>): void {
    const { group, options, store } = this.#context;
    const { request, login, reply } = attempt;
    const { consistency = options.consistency } = request;
    if (consistency !== options.consistency && !options.allowConsistencyOverride) {
      const problem = `This server reads only at the level ${options.consistency}, not ${consistency} (allowConsistencyOverride)`;
      reply.reject(new KeelsonError('INVALID_REQUEST', problem));
      return;
    }
    // A node that lags may not know yet of the caller's login, or of a revision that it was told.
    const isAhead =
      (login !== undefined && !store.state.knows(login)) ||
      (request.type !== 'txn' && request.revision > store.state.keys.revision);
    group.read(
      isAhead ? 'linearizable' : consistency,
      thenAnswer(attempt, () => this.#readFresh(attempt, consistency)),
    );
  }

  /** See `Service.peek`. Whatever is unusual is left to `handle`, which also reports each failure. */
  peek(request: RequestOf<'get'>, login: string | undefined): Peeked {
    const { group, options, store } = this.#context;
    const { consistency = options.consistency, keys, revision } = request;
    const isAllowed = consistency === options.consistency || options.allowConsistencyOverride;
    if (revision > 0 || !isAllowed || !group.canRead(consistency)) return 'later';
    const { state } = store;
    if (state.restoration?.isPending || checkLimits(request, options)) return 'later';
    try {
      const caller = state.callerOf(login);
      state.access.authorize(caller, request);
      const found = state.keys.working.find(caller.space, keys[0] as ByteString);
      const mayExpire = found?.expiresAtMs !== undefined;
      return mayExpire && hasExpired(found, this.#context.clock.wallMs()) ? 'later' : found;
    } catch {
      return 'later';
    }
  }

  stop(): void {
    this.#pinned.stop();
  }

  /**
   * Hiding a key by this node's clock would let another node show it again, so the log decides. Only
   * an eventual read, which must not need the log, goes by the clock.
   */
  #readFresh(attempt: Attempt<KeyRead>, consistency: Consistency): Response | undefined {
    const caller = authorize(this.#context, attempt);
    const { request } = attempt;
    const ranges = this.#expired(caller.space, request);
    const isContinued = request.type === 'scan' && request.isContinued;
    if (consistency === 'eventual' && (ranges?.length || isContinued))
      return this.#read(caller, attempt, this.#context.clock.wallMs());
    if (!ranges?.length) return this.#read(caller, attempt);
    // A permission may be revoked while the internal command goes through the log.
    const goOn = (): Response | undefined => this.#read(authorize(this.#context, attempt), attempt);
    this.#context.propose(
      { type: 'expire', ranges },
      {
        resolve: () => answer(attempt, goOn),
        reject: ({ message }) =>
          attempt.reply.reject(new KeelsonError('CLUSTER_UNAVAILABLE', message)),
      },
    );
    return undefined;
  }

  /** The ranges of a request in which a key may be past its deadline. */
  #expired(space: Space, request: KeyRead): SpaceRange[] | undefined {
    const { keys } = this.#context.store.state;
    if (keys.expiringCount === 0 || (request.type !== 'txn' && request.revision > 0))
      return undefined;
    const nowMs = this.#context.clock.wallMs();
    if (!isAnyDue(keys, nowMs)) return undefined;
    const due = request.type === 'get' ? [] : keys.due(nowMs, MAX_DUE_SEARCHED);
    return rangesAccessedBy(request)
      .filter(({ range }) =>
        isOneKey(range)
          ? hasExpired(keys.working.find(space, range.start), nowMs)
          : due.length === MAX_DUE_SEARCHED ||
            due.some((each) => each.space === space && contains(range, each.key)),
      )
      .map(({ range }) => ({ space, range }));
  }

  /** With `nowMs`, it leaves out the keys whose deadline is not after that. */
  #read(caller: Caller, attempt: Attempt<KeyRead>, nowMs?: number): Response | undefined {
    const { state } = this.#context.store;
    const { request } = attempt;
    const { keys } = state;
    if (request.type === 'get' && nowMs === undefined)
      return get(keys, caller.space, request, new Budget());
    if (request.type === 'scan' && request.pageBytes > 0)
      return this.#readPage(caller, { ...attempt, request }, nowMs);
    const { compactRevision, revision } = keys;
    const still: Readable = {
      compactRevision,
      revision,
      working: nowMs === undefined ? keys.at(revision) : unexpiredView(keys.at(revision), nowMs),
      at: (past) => keys.at(past),
      countKeys: nowMs === undefined ? this.#counts.count : countIn,
    };
    const work = new Transaction(state, caller, 0, still).run(request);
    return this.#run(attempt, work, keys, revision, compactRevision);
  }

  /** The revision of a scan's first page is pinned, so that the scan outlives the history. */
  #readPage(
    { space }: Caller,
    attempt: Attempt<RequestOf<'scan'>>,
    nowMs: number | undefined,
  ): Response | undefined {
    const { request } = attempt;
    const present = this.#context.store.state.keys;
    const pinned = this.#pinned;
    const count = nowMs === undefined ? this.#counts.count : countIn;
    const revision = request.revision || present.revision;
    const holder = pinned.holderOf(revision);
    const keys = holder ?? present;
    const whole = holder ? holder.at(revision) : viewAt(present, revision);
    const view = nowMs === undefined ? whole : unexpiredView(whole, nowMs);
    function* work(): Work<Response> {
      const page = yield* scan(view, space, present.revision, request, new Budget(), count);
      if (page.hasMore) pinned.pin(keys, revision);
      return page;
    }
    return this.#run(attempt, work(), keys, revision, revision + 1);
  }

  /** If the work pauses, the keys that it reads are frozen meanwhile. */
  #run(
    attempt: Attempt<KeyRead>,
    work: Work<Response>,
    keys: Keys,
    revision: number,
    since: number,
  ): Response | undefined {
    const pacer = new Pacer(keys.sliceLength, () => nextTurn(this.#context.clock));
    const step = pacer.advance(work);
    if (step.done) return step.value;
    if (this.#paused >= MAX_PAUSED_READS) return this.#enqueue(attempt);
    const { release } = keys.freeze(revision, since);
    this.#paused++;
    const end = (): void => {
      this.#paused--;
      release();
      this.#beginQueued();
    };
    return replyWith(attempt.reply, pacer.resume(work).finally(end));
  }

  #enqueue(attempt: Attempt<KeyRead>): undefined {
    if (this.#queued.length >= MAX_QUEUED_READS)
      throw new KeelsonError(
        'RATE_LIMITED',
        `${MAX_QUEUED_READS} reads of many keys are already waiting; try again later`,
      );
    this.#queued.push(attempt);
  }

  /** Each begins afresh, in a turn of its own. It may be short by now, and then leaves its place to the next. */
  #beginQueued(): void {
    if (this.#queued.length === 0) return;
    const { clock, group } = this.#context;
    clock.endOfTurn(() => {
      const attempt = this.#paused < MAX_PAUSED_READS ? this.#queued.shift() : undefined;
      if (!attempt) return;
      // It has had the wait that its level asks for.
      const read = (): Response | undefined =>
        this.#readFresh(attempt, attempt.request.consistency ?? this.#context.options.consistency);
      group.read('eventual', thenAnswer(attempt, read));
      this.#beginQueued();
    });
  }
}
