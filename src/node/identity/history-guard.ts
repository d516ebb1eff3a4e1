import { Topic } from '../../base/topic.ts';
import type { Platform } from '../../platform/platform.ts';
import { throttledWarning } from '../../platform/throttled-warning.ts';
import {
  areOtherHistories,
  type History,
  isOfCluster,
  LEGACY_HISTORY_ID,
  NO_HISTORY,
} from '../../protocol/history.ts';
import { isFromLeader, type LeaderMessage, type Message } from '../../raft/messages.ts';
import type { Raft } from '../../raft/raft.ts';
import type { PeerMessage } from '../../transport/peer-messages.ts';
import type { PeerIdentity, Sender } from '../../transport/transport.ts';

/** The news lapses, so that a cluster whose every node was in memory can begin again. */
const ABSTAIN_ELECTION_TIMEOUTS = 4;

/** What a node whose history is not committed yet may say to one of another: it is about to follow. */
const FROM_FOLLOWERS: ReadonlySet<PeerMessage['type']> = new Set([
  'voteReply',
  'heartbeatReply',
  'appendAccepted',
  'appendRejected',
  'staleTerm',
  'snapshotRequest',
  'standingRequest',
]);

/** Knows this node's history, and keeps the messages of any other from its groups. */
export class HistoryGuard {
  /** Told when the history is committed, before anything after that is applied. */
  readonly committed = new Topic<void>();
  readonly #clusterId: string;
  readonly #mainRaft: () => Raft | undefined;
  readonly #platform: Platform;
  readonly #abstainMs: number;
  readonly #warn: (fields: Record<string, unknown>) => void;
  #own = NO_HISTORY;
  #announced = NO_HISTORY;
  #leaderHistoryId = '';
  #abstainsUntilMs = Number.NEGATIVE_INFINITY;

  constructor(
    clusterId: string,
    platform: Platform,
    electionTimeoutMs: number,
    mainRaft: () => Raft | undefined,
  ) {
    this.#clusterId = clusterId;
    this.#mainRaft = mainRaft;
    this.#platform = platform;
    this.#abstainMs = ABSTAIN_ELECTION_TIMEOUTS * electionTimeoutMs;
    this.#warn = throttledWarning(
      platform.logger,
      'a peer is of another history, and is ignored',
      platform.clock,
    );
  }

  /** The same object for as long as it does not change. */
  get own(): History {
    const own = this.#own;
    if (own.isCommitted && own.id !== LEGACY_HISTORY_ID) return own;
    const history = this.#mainRaft()?.history ?? NO_HISTORY;
    const now = isOfCluster(history.id, this.#clusterId) ? history : NO_HISTORY;
    if (now.id !== own.id || now.isCommitted !== own.isCommitted) this.#own = now;
    return this.#own;
  }

  /** Empty until it is committed. */
  get committedId(): string {
    return this.own.isCommitted ? this.own.id : '';
  }

  /** Whether a committed id is of another history than this node's. */
  isOther(historyId: string): boolean {
    return areOtherHistories(this.committedId, historyId);
  }

  /** Whether a node that has answered is of another cluster, or of another history of this one. */
  isForeign({ clusterId, historyId }: PeerIdentity): boolean {
    return clusterId !== this.#clusterId || this.isOther(historyId);
  }

  announce(): void {
    if (this.own === this.#announced || !this.own.isCommitted) return;
    this.#announced = this.own;
    this.committed.publish();
  }

  /**
   * Founders that have lost their directories look to themselves like new ones, and would found the
   * cluster a second time. So while a member has data, they vote only with those that have.
   */
  abstain(): void {
    this.#abstainsUntilMs = this.#platform.clock.monotonicMs() + this.#abstainMs;
  }

  get isAbstaining(): boolean {
    return this.#platform.clock.monotonicMs() < this.#abstainsUntilMs;
  }

  /** Whether this node's uncommitted entries are of another history than the sender's. */
  isTailForeign({ history }: Sender): boolean {
    const { id, isCommitted } = this.own;
    return !isCommitted && areOtherHistories(id, history.id);
  }

  admits(sender: Sender, message: PeerMessage): boolean {
    const { own } = this;
    if (!own.isCommitted) return this.#admitsWhileFounding(sender, message);
    if (!areOtherHistories(own.id, sender.history.id)) return true;
    if (!sender.history.isCommitted) return FROM_FOLLOWERS.has(message.type);
    this.#warn({
      peer: sender.id,
      historyId: own.id,
      peerHistoryId: sender.history.id.slice(0, 64),
    });
    return false;
  }

  #admitsWhileFounding({ id, history }: Sender, message: PeerMessage): boolean {
    // With the same id, this node has the history too, and only lacks the news of its commit.
    if (history.isCommitted && history.id !== this.own.id) this.abstain();
    if (message.type === 'voteRequest' || message.type === 'voteReply')
      // A sender of release 0.1.0 names no history, but its log shows whether it has had a leader.
      return history.isCommitted || !this.isAbstaining || hasHadLeader(message, history);
    const raft = this.#mainRaft();
    if (!isFromLeader(message as Message) || !raft) return true;
    const { leaderId, term } = raft;
    const { term: senderTerm } = message as LeaderMessage;
    // Each history has leaders of its own, in the same terms.
    const isRival =
      leaderId !== undefined &&
      (leaderId !== id || areOtherHistories(this.#leaderHistoryId, history.id));
    if (senderTerm === term && isRival) return false;
    if (senderTerm >= term) this.#leaderHistoryId = history.id;
    return true;
  }
}

function hasHadLeader(message: Message, { id }: History): boolean {
  return id === '' && message.type === 'voteRequest' && message.last.term > 1;
}
