import type { Clock } from '../../../platform/clock.ts';
import type { GroupId, NodeId } from '../../../protocol/ids.ts';
import type { Entry, LogPosition } from '../../../raft/entry.ts';
import type { Membership } from '../../../raft/membership.ts';
import type { Raft } from '../../../raft/raft.ts';
import type { LogStore, StorageEngine } from '../../../storage/storage-engine.ts';
import type { PeerMessage } from '../../../transport/peer-messages.ts';
import type { Report } from '../../violation.ts';
import type { Trace } from '../trace.ts';
import type { DurabilityClaims } from './durability-claims.ts';
import type { GroupSafety } from './group-safety.ts';
import { ReadEvidence } from './read-evidence.ts';
import type { Safety } from './safety.ts';
import type { LogWatcher } from './watched-storage.ts';

/** A fingerprint may cost as much as the state is large, so it is taken at every so many entries. */
const FINGERPRINT_INTERVAL = 32;

/** Messages that only a rare path sends. */
const RARE_MESSAGES: Partial<Record<PeerMessage['type'], string>> = {
  appendRejected: 'append rejected',
  staleTerm: 'deposed leader heard from',
  forwardRefused: 'forwarded write refused',
  campaignNow: 'successor invited',
  snapshotOffer: 'snapshot offered',
  snapshotChunk: 'snapshot chunk sent',
  removal: 'removal announced',
};

export interface WatchSetup {
  readonly id: NodeId;
  readonly incarnation: string | undefined;
  readonly clock: Clock;
  readonly group: GroupId;
  readonly storage: StorageEngine;
  readonly safety: Safety;
  readonly trace: Trace;
  fingerprint(): string | undefined;
  appliesBatches(): boolean;
}

/** Follows one process's part in one group, and tells the checks what it does. */
export class ReplicaWatch implements LogWatcher {
  /** Undefined until the core has first run. */
  raft: Raft | undefined;
  losesCommitNotes = false;
  readonly #id: NodeId;
  readonly #setup: WatchSetup;
  readonly #log: LogStore;
  readonly #safety: GroupSafety;
  readonly #claims: DurabilityClaims;
  readonly #trace: Trace;
  readonly #report: Report;
  #evidence: ReadEvidence | undefined;
  #commitIndex = 0;
  /** As it was at the last turn, while the node leads. */
  #membership: Membership | undefined;
  /** The last entry applied. A snapshot may have taken the state past it. */
  #appliedIndex: number | undefined;

  constructor(setup: WatchSetup) {
    const { id, group, storage, safety, trace } = setup;
    this.#id = id;
    this.#setup = setup;
    this.#log = storage.log(group);
    this.#safety = safety.of(group);
    this.#claims = safety.claimsOf(id, group);
    this.#trace = trace;
    this.#report = safety.reportFor(group);
  }

  settled(raft: Raft): void {
    const [id, log] = [this.#id, this.#log];
    const { term, commitIndex } = raft;
    if (this.#setup.safety.isSuspended) this.raft = raft;
    if (this.#setup.safety.isSuspended) return;
    // A replica that was dropped before its first entry has left no mark on the log.
    if (this.raft !== raft) {
      const { clock, group, incarnation, storage } = this.#setup;
      this.#claims.restarted(storage.hardState.load(group), log);
      this.#claims.rejoins(raft);
      this.#safety.starts(id, { raft, log, incarnation, clock });
    }
    this.raft = raft;
    this.#safety.memberships.check(id, raft);
    if (raft.role === 'leader' && this.#membership && this.#membership !== raft.membership)
      this.#safety.promotes(id, this.#membership, raft.membership);
    this.#membership = raft.role === 'leader' ? raft.membership : undefined;
    if (raft.role === 'leader' && this.#safety.leads(id, raft, term, log)) {
      this.#trace.note(
        `${id} leads term ${term}${this.#inGroup}, with a log through ${raft.lastIndex}`,
      );
      this.#trace.reach('leader elected', id);
    }
    if (raft.role === 'leader') this.#evidenceIn(term).checkLease(raft);
    if (commitIndex <= this.#commitIndex) return;
    const isNews = this.#safety.commits(id, term, this.#commitIndex + 1, commitIndex, log);
    this.#commitIndex = commitIndex;
    if (isNews) this.#trace.reach('entries committed', id);
  }

  ended(): void {
    this.#safety.running.delete(this.#id);
  }

  applied(entry: Entry): void {
    const { index } = entry;
    this.#safety.applies(this.#id, entry);
    const changed = this.#safety.memberships.applies(entry);
    if (changed) this.#trace.note(`the membership${this.#inGroup} at ${index} is ${changed}`);
    this.#appliedIndex = index;
    if (index % FINGERPRINT_INTERVAL !== 0) return;
    // A state machine that takes whole batches is ahead of this entry, unless the batch ends here.
    if (this.#setup.appliesBatches()) queueMicrotask(() => this.#compareAt(index));
    else this.#compareAt(index);
  }

  compareState(): void {
    if (this.#appliedIndex === this.raft?.commitIndex) this.#compareAt(this.#appliedIndex);
  }

  received(from: NodeId, message: PeerMessage): void {
    if (this.raft?.role === 'leader')
      this.#evidenceIn(this.raft.term).received(this.raft, from, message);
  }

  sending(to: NodeId, message: PeerMessage): void {
    if (this.raft?.role === 'leader')
      this.#evidenceIn(this.raft.term).sending(this.raft, to, message);
    const rarePath = RARE_MESSAGES[message.type];
    if (rarePath) this.#trace.reach(rarePath, this.#id);
    if (message.type === 'voteRequest' && !message.preVote) {
      this.#claims.votes(message.term, this.#id);
    } else if (message.type === 'voteReply' && !message.preVote && message.granted) {
      this.#claims.votes(message.term, to);
      this.#trace.reach('vote granted', this.#id);
    } else if (message.type === 'appendAccepted' && message.term === this.raft?.term) {
      // One that was held back from an earlier term speaks of a log that may have changed since.
      this.#claims.acknowledges(message.matchIndex, this.#log);
    }
  }

  appending(entries: readonly Entry[]): void {
    this.#safety.appends(this.#id, entries, this.#log);
    if (entries.some(({ kind }) => kind === 'membership'))
      this.#trace.reach('membership appended', this.#id);
  }

  truncating(fromIndex: number): void {
    this.#trace.note(`${this.#id} drops its entries ${fromIndex} to ${this.#log.lastIndex()}`);
    this.#trace.reach('log truncated', this.#id);
    this.#claims.keepsOnly(fromIndex - 1, this.#log);
  }

  flushing(): () => void {
    const index = this.#log.lastIndex();
    const term = this.#log.term(index) ?? 0;
    return () => {
      this.#claims.durable = { index, term };
      this.#safety.flushed(this.#id, this.#setup.incarnation, { index, term });
    };
  }

  purging(): void {
    this.#trace.reach('log purged', this.#id);
  }

  resetting({ index, term }: LogPosition): void {
    if (index > 0 && this.#log.term(index) === term && this.#log.lastIndex() > index)
      this.#report(
        'a log that leads past a snapshot is kept',
        `${this.#id} dropped the entries after ${index}`,
      );
    this.#trace.reach(index > 0 ? 'log replaced by a snapshot' : 'replica dropped', this.#id);
    this.#claims.keepsOnly(0, this.#log);
    if (index > 0) return;
    // The group has moved off this node. If it comes back, it has a new core.
    this.#trace.note(`${this.#id} drops its replica${this.#inGroup}`);
    this.#safety.drops(this.#id);
    this.#claims.drops(this.#log);
    this.raft = this.#appliedIndex = undefined;
    this.#commitIndex = 0;
  }

  #evidenceIn(term: number): ReadEvidence {
    if (this.#evidence?.term !== term)
      this.#evidence = new ReadEvidence(this.#id, term, this.#report);
    return this.#evidence;
  }

  get #inGroup(): string {
    return this.#setup.group === 0 ? '' : ` of group ${this.#setup.group}`;
  }

  #compareAt(index: number | undefined): void {
    if (index === undefined || index !== this.#appliedIndex) return;
    const fingerprint = this.#setup.fingerprint();
    if (fingerprint !== undefined) this.#safety.holds(this.#id, index, fingerprint);
  }
}
