import type { NodeId } from '../../protocol/ids.ts';
import type { Context } from '../context.ts';
import { type Entry, type EntryKind, totalEntryBytes } from '../entry.ts';
import { quorumValue } from '../quorum.ts';
import { Window } from './window.ts';

/** Adds the entries of this term to the log, and decides when they are committed. */
export class Commitment {
  readonly #context: Context;
  readonly #firstIndexOfTerm: number;
  readonly #uncommitted = new Window();

  constructor(context: Context) {
    this.#context = context;
    this.#firstIndexOfTerm = context.log.last.index + 1;
  }

  /** Until then, the leader does not know how much of the log it inherited is committed. */
  get hasCommittedInTerm(): boolean {
    return this.#context.log.commitIndex >= this.#firstIndexOfTerm;
  }

  hasRoom(isUrgent: boolean): boolean {
    const { isDiskBacklogged, options, writes } = this.#context;
    if (isUrgent)
      return Math.max(this.#uncommitted.bytes, writes.bytes) < 2 * options.maxBacklogBytes;
    return !isDiskBacklogged && this.#uncommitted.bytes < options.maxBacklogBytes;
  }

  append(kind: EntryKind, payloads: readonly Uint8Array[], timeMs: number): void {
    const { log, term } = this.#context;
    const firstIndex = log.last.index + 1;
    const entries = payloads.map(
      (data, offset): Entry => ({ index: firstIndex + offset, term, kind, timeMs, data }),
    );
    this.#context.write(entries);
    this.#uncommitted.add(log.last.index, totalEntryBytes(entries));
  }

  advance(matchIndexOf: (id: NodeId) => number): void {
    const index = quorumValue(this.#context.log.membership, matchIndexOf);
    // An older term's entry on a majority can still be replaced, by a node whose log ends in a term
    // between that one and ours. Only an entry of our own term shuts that node out.
    if (index < this.#firstIndexOfTerm) return;
    this.#context.commitThrough(index);
    this.#uncommitted.releaseThrough(index);
  }
}
