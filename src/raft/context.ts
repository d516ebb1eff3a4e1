import { invariant } from '../base/errors.ts';
import type { Random } from '../platform/random.ts';
import type { NodeId } from '../protocol/ids.ts';
import { ElectionTimer } from './election-timer.ts';
import { type Entry, type HardState, type LogPosition, totalEntryBytes } from './entry.ts';
import { Log, type RestoredLog } from './log.ts';
import { isVoter, type LoggedMembership, type Membership, memberOf } from './membership.ts';
import type { FollowerReport } from './messages.ts';
import type { RaftOptions } from './options.ts';
import { Outbox } from './outbox.ts';
import { PendingWrites } from './pending-writes.ts';

/** All that a core starts from. */
export interface RaftSetup {
  /** The id of this node. */
  readonly id: NodeId;
  /** Names this node's storage. See `Member.incarnation`. */
  readonly incarnation?: string | undefined;
  /** A node that came later is not the founder that early entries name, even under the same id. */
  readonly isNewcomer?: boolean | undefined;
  /**
   * Early entries name a founder by its id alone, so one that has lost its data would take them for
   * its own, and could be elected by voters of long ago. So a founder that is behind notes the
   * leader's commit index. It is no voter by such an entry until its log is that long, and votes
   * for no shorter log meanwhile.
   * @internal
   */
  readonly missedIndex?: number | undefined;
  /**
   * For a node that was removed, dropped its log and has been added again, at this index. Until its
   * log is that long it takes no part in elections: with a member that missed the removal, it could
   * elect a leader that lacks what it had acknowledged.
   */
  readonly abstainsBelowIndex?: number | undefined;
  /**
   * It is known to have lost its data. It takes no part in elections until its log names this
   * incarnation, because a candidate that knows it by its id alone would count its vote.
   * @internal
   */
  readonly isWiped?: boolean | undefined;
  /**
   * Until when a promise from before a restart may last. By default that is one election timeout
   * from now, which is too soon if the timeout was longer then.
   */
  readonly promisedUntilMs?: number | undefined;
  /**
   * With it, the first leader of a new history writes an id for it in place of its no-op.
   * @internal
   */
  readonly newHistoryId?: ((continuesLog: boolean) => string) | undefined;
  /** `DEFAULT_RAFT_OPTIONS`, or your own. */
  readonly options: RaftOptions;
  /** Draws election timeouts. */
  readonly random: Random;
  /** The monotonic clock at the start. */
  readonly nowMs: number;
  /** As it was last saved. A new node has term 0, and no vote. */
  readonly hardState: HardState;
  /** As it was last flushed. */
  readonly log: RestoredLog;
}

/** The state that outlives any one role. */
export class Context {
  readonly id: NodeId;
  readonly options: RaftOptions;
  readonly log: Log;
  readonly writes: PendingWrites;
  readonly outbox = new Outbox();
  readonly election: ElectionTimer;
  readonly newHistoryId: ((continuesLog: boolean) => string) | undefined;
  /** Until then, as a leader, it asks its followers for the promises that a lease rests on. */
  wantsLeaseUntilMs = Number.POSITIVE_INFINITY;
  report: FollowerReport = {};
  /** The monotonic time of the input that is being handled. */
  nowMs: number;
  /** The message that is being handled is of another history than the uncommitted end of the log. */
  isTailForeign = false;
  readonly #incarnation: string | undefined;
  readonly #isNewcomer: boolean;
  readonly #isWiped: boolean;
  readonly #abstainsBelowIndex: number;
  #missedIndex: number;
  #hardState: HardState;

  constructor(setup: RaftSetup) {
    this.id = setup.id;
    this.options = setup.options;
    this.log = new Log(setup.log);
    this.writes = new PendingWrites(this.log.last.index);
    this.nowMs = setup.nowMs;
    this.newHistoryId = setup.newHistoryId;
    this.#incarnation = setup.incarnation;
    this.#isNewcomer = setup.isNewcomer ?? false;
    this.#isWiped = setup.isWiped ?? false;
    this.#abstainsBelowIndex = setup.abstainsBelowIndex ?? 0;
    this.#missedIndex = setup.missedIndex ?? 0;
    this.election = new ElectionTimer(setup.options, setup.random, setup.promisedUntilMs ?? 0);
    this.#hardState = setup.hardState;
    // Entries of a term can reach the disk before the term does. No vote was sent in it, then.
    if (this.log.last.term > this.term) this.enterTerm(this.log.last.term);
    // A promise made just before a crash is forgotten, but a leader's lease may still rest on it.
    this.election.promise(setup.nowMs);
  }

  get isAbstaining(): boolean {
    return this.log.last.index < this.#abstainsBelowIndex || (this.#isWiped && !this.#isRecorded);
  }

  get missedIndex(): number {
    return this.#missedIndex;
  }

  get term(): number {
    return this.#hardState.term;
  }

  get votedFor(): NodeId | undefined {
    return this.#hardState.votedFor;
  }

  /**
   * A voter stays one until its demotion is committed. It may hold the only copy of that entry, and
   * then nobody else could be elected.
   */
  get isVoter(): boolean {
    return this.#votesIn(this.log.membership) || this.#votesIn(this.log.committedMembership);
  }

  get isDiskStalled(): boolean {
    return this.writes.waitingMs(this.nowMs) >= this.options.diskStallMs;
  }

  get isDiskBacklogged(): boolean {
    return this.writes.bytes >= this.options.maxBacklogBytes;
  }

  enterTerm(term: number): void {
    invariant(term > this.term, 'terms only rise');
    this.election.electionBegan();
    this.#setHardState({ term, votedFor: undefined });
  }

  voteFor(candidate: NodeId): void {
    if (this.votedFor === candidate) return;
    invariant(this.votedFor === undefined, 'a node has one vote in a term');
    this.#setHardState({ term: this.term, votedFor: candidate });
  }

  /** An append does not fit the log, or does not bring it up to what is committed. */
  fellBehind(commitIndex: number): void {
    const self = memberOf(this.log.membership, this.id);
    const mayPassForFounder = !this.isAbstaining && self?.incarnation === undefined;
    if (mayPassForFounder && commitIndex > this.log.commitIndex)
      this.#missedIndex = Math.max(this.#missedIndex, commitIndex);
  }

  /**
   * Whether a candidate lacks entries that this node knows to be committed, and has yet to get.
   * One that holds only a founding entry may be founding the group anew, where they mean nothing.
   */
  lacksMissedEntries(last: LogPosition): boolean {
    return !this.#isRecorded && last.term > 1 && last.index < this.#missedIndex;
  }

  drawElectionDeadlineMs(): number {
    return this.election.drawDeadlineMs(this.nowMs);
  }

  /** Puts consecutive entries in the log, in place of any from the first one's index on. */
  write(entries: readonly Entry[]): void {
    const fromIndex = entries[0]?.index;
    if (fromIndex === undefined) return;
    if (fromIndex <= this.log.last.index) {
      this.log.truncate(fromIndex);
      this.writes.overwrite(fromIndex);
    }
    this.log.append(entries);
    const tag = { term: this.term, lastIndex: this.log.last.index };
    this.writes.begin(tag, totalEntryBytes(entries), this.nowMs);
    this.outbox.add({ type: 'writeLog', entries, tag });
  }

  commitThrough(index: number): void {
    if (index <= this.log.commitIndex) return;
    this.log.commitThrough(index);
    this.outbox.add({ type: 'commit', index });
  }

  /** Takes a snapshot that is durable in place of a log that does not lead up to it. */
  resetLog(position: LogPosition, membership: LoggedMembership): void {
    this.log.reset(position, membership);
    this.writes.restartAt(position.index);
    this.outbox.add({ type: 'resetLog', position });
    this.outbox.add({ type: 'commit', index: position.index });
  }

  get #isRecorded(): boolean {
    return memberOf(this.log.membership, this.id)?.incarnation === this.#incarnation;
  }

  #votesIn(membership: Membership): boolean {
    const incarnation = memberOf(membership, this.id)?.incarnation;
    const isFounder = !this.#isNewcomer && this.log.last.index >= this.#missedIndex;
    const isUs = incarnation === undefined ? isFounder : incarnation === this.#incarnation;
    return isUs && !this.isAbstaining && isVoter(membership, this.id);
  }

  #setHardState(state: HardState): void {
    this.#hardState = state;
    this.outbox.saveHardState(state);
  }
}
