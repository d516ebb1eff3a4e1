import { invariant } from '../../base/errors.ts';
import type { NodeId } from '../../protocol/ids.ts';
import type { Context } from '../context.ts';
import type { LoadEntries } from '../effects.ts';
import { type Entry, totalEntryBytes } from '../entry.ts';
import type { AppendAccepted, AppendRejected } from '../messages.ts';
import { Progress } from './progress.ts';

/** Sends the log to each follower, without waiting for one append to be answered before the next. */
export class Replication {
  readonly #context: Context;
  readonly #followers = new Map<NodeId, Progress>();
  #lastEpoch = 0;

  constructor(context: Context) {
    this.#context = context;
  }

  /** Begins afresh with a follower. The new epoch voids its replies from any earlier time. */
  track(id: NodeId): void {
    const { log, nowMs } = this.#context;
    this.#followers.set(id, new Progress(log.last.index, ++this.#lastEpoch, nowMs));
  }

  forget(id: NodeId): void {
    this.#followers.delete(id);
  }

  /** Only flushed copies count, our own included: a copy in memory dies with the power. */
  matchIndexOf(id: NodeId): number {
    if (id === this.#context.id) return this.#context.writes.flushedIndex;
    return this.#followers.get(id)?.matchIndex ?? 0;
  }

  accepted(from: NodeId, { epoch, matchIndex }: AppendAccepted): void {
    const { log, nowMs } = this.#context;
    if (matchIndex <= log.last.index) this.#progressIn(epoch, from)?.accepted(matchIndex, nowMs);
  }

  rejected(from: NodeId, { epoch, hint }: AppendRejected): void {
    const progress = this.#progressIn(epoch, from);
    if (!progress) return;
    const { log, outbox } = this.#context;
    const shared = log.lastPossibleMatch(hint);
    progress.backtrack((shared ?? log.base).index + 1, ++this.#lastEpoch);
    if (shared) {
      this.#probe(from, progress);
    } else {
      progress.matchIndex = 0;
      outbox.add({ type: 'offerSnapshot', peer: from, minIndex: log.base.index });
    }
  }

  /**
   * A follower that answers heartbeats but does not advance may have lost an append, or we its
   * reply. An empty append finds out, and no entry is sent twice to one that is merely slow.
   */
  heardFrom(id: NodeId, lastIndex: number): void {
    const { log, nowMs, options } = this.#context;
    const progress = this.#followers.get(id);
    if (!progress || nowMs - progress.checkedAtMs < options.heartbeatMs / 2) return;
    if (Math.min(progress.matchIndex, lastIndex) < log.last.index) this.#probe(id, progress);
  }

  /** Asks for the entries that each follower has room for, or else tells it of a new commit. */
  advance(): void {
    const { log, options, outbox, term } = this.#context;
    for (const [peer, progress] of this.#followers) {
      if (progress.nextIndex <= log.base.index) {
        this.#probe(peer, progress);
      } else if (progress.nextIndex <= log.last.index && progress.hasRoom(options)) {
        progress.isLoading = true;
        const { epoch, nextIndex: from } = progress;
        const [to, maxBytes] = [log.last.index + 1, options.maxAppendBytes];
        outbox.add({ type: 'loadEntries', term, peer, epoch, from, to, maxBytes });
      } else if (!progress.isLoading && progress.toldCommitIndex < log.commitIndex) {
        progress.toldCommitIndex = log.commitIndex;
        outbox.send(peer, { type: 'commitNotice', term, commit: log.commit });
      }
    }
  }

  loaded({ peer, epoch, from }: LoadEntries, entries: readonly Entry[]): void {
    const progress = this.#progressIn(epoch, peer);
    if (!progress || from <= this.#context.log.base.index) {
      if (progress) progress.isLoading = false;
      return;
    }
    invariant(entries[0]?.index === from, 'storage holds the entries that the core knows of');
    progress.isLoading = false;
    if (progress.nextIndex !== from) return;
    this.#sendAppend(peer, progress, entries);
    progress.sent(from + entries.length - 1, totalEntryBytes(entries), this.#context.nowMs);
  }

  #progressIn(epoch: number, id: NodeId): Progress | undefined {
    const progress = this.#followers.get(id);
    return progress?.epoch === epoch ? progress : undefined;
  }

  #probe(to: NodeId, progress: Progress): void {
    const { log, nowMs } = this.#context;
    if (progress.nextIndex <= log.base.index)
      progress.backtrack(log.base.index + 1, ++this.#lastEpoch);
    progress.checkedAtMs = nowMs;
    this.#sendAppend(to, progress, []);
  }

  #sendAppend(to: NodeId, progress: Progress, entries: readonly Entry[]): void {
    const { log, outbox, term } = this.#context;
    const { epoch, nextIndex } = progress;
    const previous = log.positionAt(nextIndex - 1);
    progress.toldCommitIndex = log.commitIndex;
    outbox.send(to, { type: 'append', term, epoch, previous, entries, commit: log.commit });
  }
}
