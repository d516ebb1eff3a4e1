import type { Entry, GroupId, NodeId } from '../../../raft/entry.ts';
import type { Raft } from '../../../raft/raft.ts';
import type { LogStore, StorageEngine } from '../../../storage/storage-engine.ts';
import type { PeerMessage } from '../../../transport/peer-messages.ts';
import type { Trace } from '../trace.ts';
import type { GroupSafety } from './group-safety.ts';
import type { Pledges } from './pledges.ts';
import type { Safety } from './safety.ts';
import type { LogWatcher } from './watched-storage.ts';

/** A fingerprint may cost as much as the state is large, so it is taken at every so many entries. */
const FINGERPRINT_INTERVAL = 16;

/** Messages that only a rare path sends. */
const RARE_MESSAGES: Partial<Record<PeerMessage['type'], string>> = {
  appendRejected: 'append rejected',
  staleTerm: 'deposed leader heard from',
  forwardRefused: 'forwarded write refused',
};

/** Follows one process's part in one group, and tells the checks what it does. */
export class ReplicaWatch implements LogWatcher {
  /** Undefined until the core has first run. */
  raft: Raft | undefined;
  readonly #id: NodeId;
  readonly #group: GroupId;
  readonly #storage: StorageEngine;
  readonly #log: LogStore;
  readonly #safety: GroupSafety;
  readonly #pledges: Pledges;
  readonly #trace: Trace;
  #commitIndex = 0;

  constructor(id: NodeId, group: GroupId, storage: StorageEngine, safety: Safety, trace: Trace) {
    this.#id = id;
    this.#group = group;
    this.#storage = storage;
    this.#log = storage.log(group);
    this.#safety = safety.of(group);
    this.#pledges = safety.pledgesOf(id, group);
    this.#trace = trace;
  }

  settled(raft: Raft): void {
    const [id, log] = [this.#id, this.#log];
    const { term, commitIndex } = raft;
    if (!this.raft) {
      this.#pledges.restarted(this.#storage.hardState.load(this.#group), log);
      this.#safety.running.set(id, { raft, log });
    }
    this.raft = raft;
    if (raft.role === 'leader' && this.#safety.leads(id, this, term, log)) {
      this.#trace.note(`${id} leads term ${term}, with a log through ${raft.lastIndex}`);
      this.#trace.reach('leader elected', id);
    }
    if (commitIndex <= this.#commitIndex) return;
    const isNews = this.#safety.commits(id, term, this.#commitIndex + 1, commitIndex, log);
    this.#commitIndex = commitIndex;
    if (isNews) this.#trace.reach('entries committed', id);
  }

  ended(): void {
    this.#safety.running.delete(this.#id);
  }

  applied(entry: Entry, fingerprint: () => string | undefined): void {
    const isSampled = entry.index % FINGERPRINT_INTERVAL === 0;
    this.#safety.applies(this.#id, entry, isSampled ? fingerprint() : undefined);
  }

  sending(to: NodeId, message: PeerMessage): void {
    const rarePath = RARE_MESSAGES[message.type];
    if (rarePath) this.#trace.reach(rarePath, this.#id);
    if (message.type === 'voteRequest' && !message.preVote) {
      this.#pledges.votes(message.term, this.#id);
    } else if (message.type === 'voteReply' && !message.preVote && message.granted) {
      this.#pledges.votes(message.term, to);
      this.#trace.reach('vote granted', this.#id);
    } else if (message.type === 'appendAccepted' && message.term === this.raft?.term) {
      // One that was held back from an earlier term speaks of a log that may have changed since.
      this.#pledges.acknowledges(message.matchIndex, this.#log);
    }
  }

  appending(entries: readonly Entry[]): void {
    this.#safety.appends(this.#id, entries, this.#log);
  }

  truncating(fromIndex: number): void {
    this.#trace.note(`${this.#id} drops its entries ${fromIndex} to ${this.#log.lastIndex()}`);
    this.#trace.reach('log truncated', this.#id);
    this.#pledges.keepsOnly(fromIndex - 1, this.#log);
  }

  purging(): void {
    this.#trace.reach('log purged', this.#id);
  }

  resetting(): void {
    this.#trace.reach('log replaced by a snapshot', this.#id);
    this.#pledges.keepsOnly(0, this.#log);
  }
}
