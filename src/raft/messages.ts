import type { Entry, LogPosition } from './entry.ts';

/** What one Raft node says to another. Any of them may be lost, delayed, repeated or reordered. */
export type Message =
  | VoteRequest
  | VoteReply
  | Heartbeat
  | HeartbeatReply
  | Append
  | AppendAccepted
  | AppendRejected
  | CommitNotice
  | ReadRequest
  | ReadReply
  | CampaignNow
  | StaleTerm;

/** Asks for a vote, or in a pre-vote, whether one would be granted. */
export interface VoteRequest {
  readonly type: 'voteRequest';
  /** For a pre-vote, the term that the sender would campaign in. */
  readonly term: number;
  readonly preVote: boolean;
  readonly last: LogPosition;
  /** The leader asked for this election, which frees the voters of their promise to it. */
  readonly isInvited: boolean;
}

/** Answers a `VoteRequest`. */
export interface VoteReply {
  readonly type: 'voteReply';
  /** For a granted pre-vote, the term that was asked about. Otherwise the sender's own. */
  readonly term: number;
  readonly preVote: boolean;
  readonly granted: boolean;
}

/** Tells a follower that the leader lives, and what is committed. */
export interface Heartbeat {
  readonly type: 'heartbeat';
  readonly term: number;
  /** Rises with each broadcast. A reply proves that its sender followed after the round began. */
  readonly round: number;
  /** The leader's monotonic clock, in whole milliseconds. Only the leader interprets it. */
  readonly sentAtMs: number;
  readonly commit: LogPosition;
  /** The leader needs no lease, so the receiver promises nothing. Release 0.1.0 never says so. */
  readonly waivesPromise?: boolean | undefined;
}

/** What a follower's node knows of its progress, and its core does not. */
export interface FollowerReport {
  /** Writes that it has forwarded are overdue. */
  readonly awaitsWrites?: boolean | undefined;
  /** A snapshot is arriving, or being installed. */
  readonly getsSnapshot?: boolean | undefined;
}

/** Answers a `Heartbeat`, and echoes its `round` and `sentAtMs`. */
export interface HeartbeatReply extends FollowerReport {
  readonly type: 'heartbeatReply';
  readonly term: number;
  readonly round: number;
  readonly sentAtMs: number;
  /** For how long the sender will now refuse to vote. The leader's lease rests on this. */
  readonly promiseMs: number;
  readonly lastIndex: number;
  /** The sender has lately stalled as a leader, and should not be made one again yet. */
  readonly standsAside?: boolean | undefined;
}

/** Carries entries from the leader to a follower. It is the paper's AppendEntries. */
export interface Append {
  readonly type: 'append';
  readonly term: number;
  /** Rises each time the leader backtracks. Replies echo it, so stale ones can be told apart. */
  readonly epoch: number;
  readonly previous: LogPosition;
  /** Consecutive, from `previous.index + 1`. With none, the message asks how far the log is. */
  readonly entries: readonly Entry[];
  readonly commit: LogPosition;
}

/** The sender has flushed the entries of an `Append`. */
export interface AppendAccepted {
  readonly type: 'appendAccepted';
  readonly term: number;
  readonly epoch: number;
  /** The sender's log equals the leader's, and is flushed, through this index. */
  readonly matchIndex: number;
}

/** The sender's log does not hold the `previous` entry of an `Append`. */
export interface AppendRejected {
  readonly type: 'appendRejected';
  readonly term: number;
  readonly epoch: number;
  /** The last entry of the sender's log that could still equal the leader's. */
  readonly hint: LogPosition;
}

/** Tells of a commit when no entries are on their way to carry the news. It has no reply. */
export interface CommitNotice {
  readonly type: 'commitNotice';
  readonly term: number;
  readonly commit: LogPosition;
}

/** Asks the leader for an index at which the sender can serve its own linearizable reads. */
export interface ReadRequest {
  readonly type: 'readRequest';
  readonly term: number;
  readonly readId: number;
}

/** Answers a `ReadRequest`: the read may be served once `commit` is applied. */
export interface ReadReply {
  readonly type: 'readReply';
  readonly term: number;
  readonly readId: number;
  readonly commit: LogPosition;
}

/** The leader hands over to the receiver, which holds its whole log. */
export interface CampaignNow {
  readonly type: 'campaignNow';
  readonly term: number;
  /** How many leaders in a row have stalled. If all do, the links are slow, so the next waits longer. */
  readonly stalls?: number | undefined;
}

/** Tells a leader of an earlier term that its time is over. */
export interface StaleTerm {
  readonly type: 'staleTerm';
  readonly term: number;
}

/** What only a leader sends. */
export type LeaderMessage = Heartbeat | Append | CommitNotice | ReadReply | CampaignNow;

export function isFromLeader(message: Message): message is LeaderMessage {
  const { type } = message;
  return (
    type === 'append' ||
    type === 'heartbeat' ||
    type === 'commitNotice' ||
    type === 'readReply' ||
    type === 'campaignNow'
  );
}
