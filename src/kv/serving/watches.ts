import { NO_BYTES } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import type { Cancel } from '../../base/reply.ts';
import { noLeader } from '../../node/errors.ts';
import type { Timer } from '../../platform/clock.ts';
import type { Event } from '../../protocol/generated/keelson_keys.ts';
import { contains } from '../../protocol/ranges.ts';
import { type KeyRange, NO_LEASE, type RequestOf, type Response } from '../../protocol/requests.ts';
import { foundBytes } from '../commands/reads.ts';
import { loginEnded } from '../state/access.ts';
import type { Change, Space } from '../state/history.ts';
import { type Attempt, answer, authorize, type ServingContext, thenAnswer } from './context.ts';
import { RangeIndex } from './range-index.ts';

/** About a millisecond of looking through the history. */
const MAX_CHANGES_SEARCHED = 50_000;
const SWEEP_MS = 250;

/** One request for changes, and what has been found for it. */
class Poll {
  readonly attempt: Attempt<RequestOf<'changes'>>;
  readonly range: KeyRange;
  space: Space = 0;
  dueAtMs = 0;
  events: Event[] | undefined;
  bytes = 0;
  /** The first change that there was no room for. */
  rest: { readonly revision: number; readonly skip: number } | undefined;

  constructor(attempt: Attempt<RequestOf<'changes'>>) {
    this.attempt = attempt;
    this.range = attempt.request.range;
  }

  /** `skip` is the change's place in its revision. */
  offer(change: Change, skip: number, maxBytes: number): void {
    const { request } = this.attempt;
    const { key, revision, entry, previous } = change;
    const isOld =
      revision < request.fromRevision || (revision === request.fromRevision && skip < request.skip);
    if (this.rest || isOld || change.space !== this.space) return;
    this.events ??= [];
    if (
      this.bytes >= maxBytes ||
      this.events.length >= (request.maxEvents || Number.POSITIVE_INFINITY)
    ) {
      this.rest = { revision, skip };
      return;
    }
    const event = {
      entry: entry ?? {
        key,
        value: NO_BYTES,
        revision,
        createRevision: 0,
        version: 0,
        lease: NO_LEASE,
        expiresAtMs: undefined,
      },
      previous: request.wantsPrevious ? previous : undefined,
    };
    this.events.push(event);
    this.bytes += foundBytes(event.entry) + (event.previous ? foundBytes(event.previous) : 0);
  }
}

/**
 * Answers requests for changes. The history is every watcher's buffer: one that is slow asks late,
 * and costs nothing meanwhile. One that is up to date waits here for the next change in its range.
 */
export class Watches {
  readonly #context: ServingContext;
  readonly #index = new RangeIndex<Poll>();
  readonly #waiting = new Set<Poll>();
  readonly #woken = new Set<Poll>();
  /** Every waiting poll has been offered the changes through here. */
  #revision: number;
  #sweep: Timer | undefined;

  constructor(context: ServingContext) {
    this.#context = context;
    this.#revision = context.store.state.keys.revision;
  }

  get count(): number {
    return this.#waiting.size;
  }

  handle(attempt: Attempt<RequestOf<'changes'>>): Cancel | undefined {
    const { group, options, store } = this.#context;
    const { request, login, reply } = attempt;
    if (!options.watch) {
      reply.reject(new KeelsonError('WATCH_DISABLED', 'Watching is turned off on this node'));
      return undefined;
    }
    const poll = new Poll(attempt);
    const isBehind = login !== undefined && !store.state.leases.ofLogin(login);
    group.read(
      request.fromRevision === 0 || isBehind ? 'linearizable' : 'eventual',
      thenAnswer(attempt, () => this.#search(poll)),
    );
    // A cancelled poll is told how far it has come. Asking again from where it began, its watcher
    // could find that the history has been compacted meanwhile.
    return () => {
      poll.dueAtMs = -1;
      if (this.#waiting.has(poll)) this.#answer(poll);
    };
  }

  revised(changes: readonly Change[]): void {
    this.#revision = (changes[0] as Change).revision;
    if (this.#index.isEmpty) return;
    const { watchBatchBytes } = this.#context.options;
    changes.forEach((change, skip) => {
      this.#index.forEachHolding(change.key, (poll) => {
        poll.offer(change, skip, watchBatchBytes);
        if (poll.events) this.#woken.add(poll);
      });
    });
  }

  /** Answers once for all that a chunk of entries brought. */
  applied(): void {
    // A snapshot has skipped revisions. The polls are told where they stand, and look in its history.
    if (this.#revision !== this.#context.store.state.keys.revision) this.releaseAll();
    for (const poll of this.#woken) this.#answer(poll);
  }

  /** Tells every watcher how far it has come. If this node is cut off, they can then go elsewhere. */
  releaseAll(): void {
    const responses = [...this.#waiting].map((poll) => [poll, this.#responseOf(poll)] as const);
    this.#revision = this.#context.store.state.keys.revision;
    for (const [poll] of responses) this.#release(poll);
    for (const [poll, response] of responses) this.#answer(poll, response);
  }

  #search(poll: Poll): Response | undefined {
    const { clock, group, options, store } = this.#context;
    const { keys } = store.state;
    const { fromRevision, waitMs } = poll.attempt.request;
    poll.space = authorize(this.#context, poll.attempt).space;
    if (fromRevision === 0) this.#checkRoom();
    if (fromRevision === 0 || poll.dueAtMs < 0)
      return this.#responseOf(poll, keys.revision, fromRevision !== 0);
    if (fromRevision < keys.history.compactRevision) throw keys.compacted(fromRevision);

    let [searched, revision, skip] = [0, 0, 0];
    keys.history.forEachFrom(fromRevision, (change) => {
      skip = change.revision === revision ? skip + 1 : 0;
      revision = change.revision;
      if (++searched > MAX_CHANGES_SEARCHED && revision > fromRevision)
        poll.rest = { revision, skip };
      if (contains(poll.range, change.key)) poll.offer(change, skip, options.watchBatchBytes);
      return !poll.rest;
    });
    if (poll.events || poll.rest || waitMs === 0) return this.#responseOf(poll, keys.revision);

    if (!group.leader.state) throw noLeader();
    this.#checkRoom();
    poll.dueAtMs = clock.monotonicMs() + waitMs;
    this.#waiting.add(poll);
    this.#index.add(poll);
    this.#sweep ??= clock.after(SWEEP_MS, () => this.#answerOverdue());
    return undefined;
  }

  #checkRoom(): void {
    const { maxWatchers } = this.#context.options;
    if (this.count < maxWatchers) return;
    throw new KeelsonError('RATE_LIMITED', `This node has ${maxWatchers} watchers (maxWatchers)`);
  }

  #responseOf(
    { attempt, events = [], rest }: Poll,
    seenRevision = this.#revision,
    isUnmoved = false,
  ): Response {
    const { fromRevision, skip } = attempt.request;
    const isAtStart = isUnmoved || fromRevision > seenRevision;
    const next =
      rest ??
      (isAtStart ? { revision: fromRevision, skip } : { revision: seenRevision + 1, skip: 0 });
    const { revision } = this.#context.store.state.keys;
    return { type: 'changes', events, nextRevision: next.revision, nextSkip: next.skip, revision };
  }

  #answer(poll: Poll, response = this.#responseOf(poll)): void {
    this.#release(poll);
    answer(poll.attempt, () => {
      // The login or the permission may have ended during the wait. A new login may even have taken
      // the token over, and in its own namespace it would be allowed any range.
      if (authorize(this.#context, poll.attempt).space !== poll.space) throw loginEnded();
      return response;
    });
  }

  #answerOverdue(): void {
    const { clock } = this.#context;
    const nowMs = clock.monotonicMs();
    this.#sweep = undefined;
    const overdue: Poll[] = [];
    for (const poll of this.#waiting) if (poll.dueAtMs <= nowMs) overdue.push(poll);
    for (const poll of overdue) if (this.#waiting.has(poll)) this.#answer(poll);
    if (this.count > 0) this.#sweep ??= clock.after(SWEEP_MS, () => this.#answerOverdue());
  }

  #release(poll: Poll): void {
    if (!this.#waiting.delete(poll)) return;
    this.#woken.delete(poll);
    this.#index.delete(poll);
    if (this.count > 0) return;
    this.#sweep?.cancel();
    this.#sweep = undefined;
  }
}
