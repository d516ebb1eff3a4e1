import { invariant } from '../base/errors.ts';
import type { Entry, LogPosition } from './entry.ts';
import {
  type LoggedMembership,
  type Membership,
  membershipIn,
  NO_MEMBERSHIP,
} from './membership.ts';
import { TermRuns } from './term-runs.ts';

/** A stored log, as the core needs to know it at the start. All of it is flushed. `describeLog` makes one. */
export interface RestoredLog {
  /** @internal */
  readonly terms: TermRuns;
  /** The newest entry that is known to be committed. */
  readonly commitIndex: number;
  /** The last membership known to be committed. */
  readonly committedMembership: LoggedMembership;
  /** Those in the entries after `commitIndex`, oldest first. */
  readonly uncommittedMemberships: readonly LoggedMembership[];
}

/** Describes a whole log that begins with the founding entry, for a driver that keeps it in an array. */
export function describeLog(entries: readonly Entry[]): RestoredLog {
  const [committedMembership = NO_MEMBERSHIP, ...uncommittedMemberships] = entries
    .filter(({ kind }) => kind === 'membership')
    .map(membershipIn);
  const terms = TermRuns.of(0, entries.length, (index) => entries[index - 1]?.term ?? 0);
  return {
    terms,
    commitIndex: Math.min(1, entries.length),
    committedMembership,
    uncommittedMemberships,
  };
}

/** What the core knows of the log: its terms, its memberships and how far it is committed. */
export class Log {
  #terms: TermRuns;
  #commitIndex: number;
  #committedMembership: LoggedMembership;
  #uncommittedMemberships: readonly LoggedMembership[];

  constructor(restored: RestoredLog) {
    this.#terms = restored.terms;
    this.#commitIndex = restored.commitIndex;
    this.#committedMembership = restored.committedMembership;
    this.#uncommittedMemberships = restored.uncommittedMemberships;
  }

  get last(): LogPosition {
    return this.#terms.last;
  }

  /** The position before the first entry that is held. */
  get base(): LogPosition {
    return this.#terms.base;
  }

  get commitIndex(): number {
    return this.#commitIndex;
  }

  get commit(): LogPosition {
    return this.positionAt(this.#commitIndex);
  }

  /** The membership in force: the latest in the log, committed or not. */
  get membership(): Membership {
    return (this.#uncommittedMemberships.at(-1) ?? this.#committedMembership).membership;
  }

  get committedMembership(): Membership {
    return this.#committedMembership.membership;
  }

  get isMembershipCommitted(): boolean {
    return this.#uncommittedMemberships.length === 0;
  }

  positionAt(index: number): LogPosition {
    const term = this.#terms.termAt(index);
    invariant(term !== undefined, 'a position lies within the log');
    return { index, term };
  }

  /** Whether this log equals a leader's through `position`. Every leader has what is committed. */
  matches({ index, term }: LogPosition): boolean {
    return index <= this.#commitIndex || this.#terms.termAt(index) === term;
  }

  /**
   * The last position that could be shared with a log that holds `position`. Terms only rise along
   * a log, so whole runs of later terms are passed over in one step. Undefined if it is purged.
   */
  lastPossibleMatch(position: LogPosition): LogPosition | undefined {
    return this.#terms.lastAtMost(position);
  }

  /** Whether a log that ends at `last` is at least as up to date as this one. */
  isCoveredBy(last: LogPosition): boolean {
    return last.term === this.last.term
      ? last.index >= this.last.index
      : last.term > this.last.term;
  }

  append(entries: readonly Entry[]): void {
    for (const entry of entries) {
      invariant(entry.index === this.last.index + 1, 'entries are consecutive');
      this.#terms.extendTo(entry);
      if (entry.kind === 'membership') {
        this.#uncommittedMemberships = [...this.#uncommittedMemberships, membershipIn(entry)];
      }
    }
  }

  truncate(fromIndex: number): void {
    invariant(fromIndex > this.#commitIndex, 'a committed entry is never replaced');
    this.#terms.truncate(fromIndex);
    this.#uncommittedMemberships = this.#uncommittedMemberships.filter(
      ({ index }) => index < fromIndex,
    );
  }

  purge(throughIndex: number): void {
    invariant(throughIndex <= this.#commitIndex, 'only committed entries are purged');
    if (throughIndex > this.base.index) this.#terms.purge(throughIndex);
  }

  reset({ index, term }: LogPosition, membership: LoggedMembership): void {
    this.#terms = new TermRuns({ index, term });
    this.#commitIndex = index;
    this.#committedMembership = membership;
    this.#uncommittedMemberships = [];
  }

  commitThrough(index: number): void {
    if (index <= this.#commitIndex) return;
    invariant(index <= this.last.index, 'only entries in the log are committed');
    this.#commitIndex = index;
    const committed = this.#uncommittedMemberships.findLast((logged) => logged.index <= index);
    if (!committed) return;
    this.#committedMembership = committed;
    this.#uncommittedMemberships = this.#uncommittedMemberships.filter(
      (logged) => logged.index > index,
    );
  }
}
