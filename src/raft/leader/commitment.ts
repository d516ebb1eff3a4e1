import type { NodeId } from '../../protocol/ids.ts';
import type { Context } from '../context.ts';
import { type Entry, type EntryKind, totalEntryBytes } from '../entry.ts';
import { quorumValue } from '../quorum.ts';
import { Window } from './window.ts';

/** Entries are given time to travel at this rate, about 1 MB a second. */
const SLOW_LINK_BYTES_PER_MS = 1024;
/** While commits keep coming, the entries behind them may queue at this rate: a megabit a second. */
const SLOW_QUEUE_BYTES_PER_MS = 128;

/** Adds the entries of this term to the log, and decides when they are committed. */
export class Commitment {
  readonly #context: Context;
  readonly #firstIndexOfTerm: number;
  readonly #uncommitted = new Window();
  #advancedAtMs = 0;
  #caughtUpAtMs = 0;

  constructor(context: Context) {
    this.#context = context;
    this.#firstIndexOfTerm = context.log.last.index + 1;
  }

  /** Until then, the leader does not know how much of the log it inherited is committed. */
  get hasCommittedInTerm(): boolean {
    return this.#context.log.commitIndex >= this.#firstIndexOfTerm;
  }

  /** How long the oldest entry has waited to be committed, beyond what a slow link would explain. */
  get overdueMs(): number {
    const { oldest } = this.#uncommitted;
    if (!oldest) return 0;
    const { addedAtMs, bytes, bytesAhead } = oldest;
    const turnMs = Math.min(this.#advancedAtMs, addedAtMs + bytesAhead / SLOW_QUEUE_BYTES_PER_MS);
    return (
      this.#context.nowMs -
      Math.max(addedAtMs, turnMs, this.#caughtUpAtMs) -
      bytes / SLOW_LINK_BYTES_PER_MS
    );
  }

  /** No entry has waited for longer than a heartbeat. */
  get isPrompt(): boolean {
    const { nowMs, options } = this.#context;
    return nowMs - (this.#uncommitted.oldest?.addedAtMs ?? nowMs) <= options.heartbeatMs;
  }

  /** A log that matches through this index lacks only what is waiting to be committed. */
  get levelIndex(): number {
    return Math.max(this.#firstIndexOfTerm, this.#context.log.commitIndex);
  }

  /** A voter that every quorum needs is catching up, which counts as progress. */
  quorumAdvanced(): void {
    this.#caughtUpAtMs = this.#context.nowMs;
  }

  /** With nothing to commit, a leader would never find out that it cannot. */
  probe(): void {
    if (this.#uncommitted.count === 0) this.append('noop', [new Uint8Array()], 0);
  }

  hasRoom(isUrgent: boolean): boolean {
    const { isDiskBacklogged, options, writes } = this.#context;
    if (isUrgent)
      return Math.max(this.#uncommitted.bytes, writes.bytes) < 2 * options.maxBacklogBytes;
    return !isDiskBacklogged && this.#uncommitted.bytes < options.maxBacklogBytes;
  }

  append(kind: EntryKind, payloads: readonly Uint8Array[], timeMs: number): void {
    const { log, nowMs, term } = this.#context;
    const firstIndex = log.last.index + 1;
    const entries = payloads.map(
      (data, offset): Entry => ({ index: firstIndex + offset, term, kind, timeMs, data }),
    );
    this.#context.write(entries);
    this.#uncommitted.add(log.last.index, totalEntryBytes(entries), nowMs);
  }

  advance(matchIndexOf: (id: NodeId) => number): void {
    const index = quorumValue(this.#context.log.membership, matchIndexOf);
    // An older term's entry on a majority can still be replaced, by a node whose log ends in a term
    // between that one and ours. Only an entry of our own term shuts that node out.
    if (index < this.#firstIndexOfTerm) return;
    if (index <= this.#context.log.commitIndex) return;
    this.#advancedAtMs = this.#context.nowMs;
    this.#context.commitThrough(index);
    this.#uncommitted.releaseThrough(index);
  }
}
