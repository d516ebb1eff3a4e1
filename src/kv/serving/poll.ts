import { NO_BYTES } from '../../base/byte-string.ts';
import type { Event } from '../../protocol/generated/keelson_keys.ts';
import { type KeyValue, NO_LEASE, type RequestOf, type Response } from '../../protocol/requests.ts';
import { foundBytes } from '../commands/page.ts';
import type { StoredChange } from '../state/history.ts';
import type { Attempt } from './context.ts';

/** A change, copied out of the store once for all the polls that take it. */
export class Offer {
  readonly revision: number;
  /** The change's place in its revision. */
  readonly skip: number;
  readonly #change: StoredChange;
  #plain: Event | undefined;
  #withPrevious: Event | undefined;
  #withOriginal: Event | undefined;

  constructor(change: StoredChange, skip: number) {
    this.revision = change.revision;
    this.skip = skip;
    this.#change = change;
  }

  event({ wantsPrevious, previousByRevision }: RequestOf<'changes'>): Event {
    this.#plain ??= { entry: this.#change.entry() ?? this.#deletion(), previous: undefined };
    if (!wantsPrevious) return this.#plain;
    this.#withPrevious ??= { entry: this.#plain.entry, previous: this.#change.previous() };
    const { entry, previous } = this.#withPrevious;
    if (!previousByRevision || previous?.revision !== this.revision) return this.#withPrevious;
    const isCreated = entry.createRevision === this.revision;
    this.#withOriginal ??= { entry, previous: isCreated ? undefined : this.#change.original() };
    return this.#withOriginal;
  }

  #deletion(): KeyValue {
    return {
      key: this.#change.key,
      value: NO_BYTES,
      revision: this.revision,
      createRevision: 0,
      version: 0,
      lease: NO_LEASE,
      expiresAtMs: undefined,
    };
  }
}

/** One request for changes, and what has been found for it. */
export class Poll {
  readonly attempt: Attempt<RequestOf<'changes'>>;
  dueAtMs = 0;
  events: Event[] | undefined;
  /** The first change that there was no room for, or that was not looked at. */
  rest: { readonly revision: number; readonly skip: number } | undefined;
  #bytes = 0;

  constructor(attempt: Attempt<RequestOf<'changes'>>) {
    this.attempt = attempt;
  }

  /** The change is in its range. */
  take(offer: Offer, maxBytes: number): void {
    const { fromRevision, maxEvents, skip: firstSkip } = this.attempt.request;
    const { revision, skip } = offer;
    if (this.rest || revision < fromRevision || (revision === fromRevision && skip < firstSkip))
      return;
    this.events ??= [];
    if (this.#bytes >= maxBytes || this.events.length >= (maxEvents || Number.POSITIVE_INFINITY)) {
      this.rest = { revision, skip };
      return;
    }
    const event = offer.event(this.attempt.request);
    this.events.push(event);
    this.#bytes += foundBytes(event.entry) + (event.previous ? foundBytes(event.previous) : 0);
  }

  /** It has been offered every change through `seenRevision`, and perhaps some of the next. */
  response(seenRevision: number, revision: number): Response {
    const { fromRevision, skip } = this.attempt.request;
    const found = this.events ?? [];
    const isSeen = (each: { readonly revision: number }): boolean => each.revision <= seenRevision;
    const events = found.every(({ entry }) => isSeen(entry))
      ? found
      : found.filter(({ entry }) => isSeen(entry));
    const afterSeen =
      fromRevision > seenRevision
        ? { revision: fromRevision, skip }
        : { revision: seenRevision + 1, skip: 0 };
    const next = this.rest && isSeen(this.rest) ? this.rest : afterSeen;
    return { type: 'changes', events, nextRevision: next.revision, nextSkip: next.skip, revision };
  }
}
