import { invariant } from '../base/errors.ts';
import type { NodeId } from '../protocol/ids.ts';
import type { Context } from './context.ts';
import type { LogPosition } from './entry.ts';
import type { Append, Heartbeat, LeaderMessage, Message } from './messages.ts';

/** The receiving end of replication in one term, which followers and learners have in common. */
export class LeaderLink {
  readonly #context: Context;
  #leaderId: NodeId | undefined;
  /** Our log is known to equal this leader's through here. What lies beyond may be stale. */
  #matchIndex = 0;
  #acknowledgedIndex = 0;
  #isReplyOwed = false;
  /** The latest epoch in which an append fitted our log. */
  #epoch: number | undefined;

  constructor(context: Context) {
    this.#context = context;
  }

  get leaderId(): NodeId | undefined {
    return this.#leaderId;
  }

  receive(from: NodeId, message: LeaderMessage): void {
    this.#leaderId ??= from;
    invariant(this.#leaderId === from, 'a term has one leader');
    this.#context.election.heardFromLeader(this.#context.nowMs);

    if (message.type === 'append') this.#append(message);
    if (message.type !== 'campaignNow') this.#learnCommit(message.commit);
    if (message.type === 'heartbeat') this.#answerHeartbeat(message);
    if (message.type === 'readReply') {
      const { readId, commit } = message;
      this.#context.outbox.add({ type: 'readReady', readId, index: commit.index });
    }
  }

  read(readId: number): void {
    this.#send({ type: 'readRequest', term: this.#context.term, readId });
  }

  /** Tells the leader how far the log is flushed, once for all the appends of a batch. */
  acknowledge(): void {
    const { term, writes } = this.#context;
    const matchIndex = Math.min(this.#matchIndex, writes.flushedIndex);
    const hasNews = matchIndex > this.#acknowledgedIndex;
    if (this.#epoch === undefined || !(hasNews || this.#isReplyOwed)) return;
    this.#acknowledgedIndex = matchIndex;
    this.#isReplyOwed = false;
    this.#send({ type: 'appendAccepted', term, epoch: this.#epoch, matchIndex });
  }

  #append({ term, epoch, previous, entries, commit }: Append): void {
    const { isTailForeign, log } = this.#context;
    const fits = this.#matches(previous);
    if (!fits || commit.index > previous.index + entries.length)
      this.#context.fellBehind(commit.index);
    if (!fits) {
      const hint = isTailForeign ? log.commit : (log.lastPossibleMatch(previous) ?? log.base);
      this.#send({ type: 'appendRejected', term, epoch, hint });
      return;
    }
    // Entries that we hold are left alone: a late copy of an old append must not cut off newer ones.
    const firstNew = entries.findIndex((entry) => !this.#matches(entry));
    if (firstNew === -1) this.#isReplyOwed = true;
    else if (this.#context.isDiskBacklogged) return;
    else this.#context.write(firstNew === 0 ? entries : entries.slice(firstNew));

    this.#matchIndex = Math.max(this.#matchIndex, previous.index + entries.length);
    this.#epoch = Math.max(this.#epoch ?? epoch, epoch);
  }

  #learnCommit(commit: LogPosition): void {
    if (this.#matches(commit)) {
      this.#matchIndex = Math.max(this.#matchIndex, commit.index);
    }
    this.#context.commitThrough(Math.min(commit.index, this.#matchIndex));
  }

  #answerHeartbeat({ term, round, sentAtMs, waivesPromise }: Heartbeat): void {
    const { election, log, nowMs, report } = this.#context;
    const promiseMs = waivesPromise ? 0 : election.promise(nowMs);
    const [lastIndex, standsAside] = [log.last.index, election.standsAside(nowMs)];
    this.#send({
      type: 'heartbeatReply',
      term,
      round,
      sentAtMs,
      promiseMs,
      lastIndex,
      standsAside,
      ...report,
    });
  }

  #matches(position: LogPosition): boolean {
    const { isTailForeign, log } = this.#context;
    return isTailForeign ? position.index <= log.commitIndex : log.matches(position);
  }

  #send(message: Message): void {
    if (this.#leaderId !== undefined) this.#context.outbox.send(this.#leaderId, message);
  }
}
