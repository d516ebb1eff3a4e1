import type { Clock } from '../platform/clock.ts';
import { invariant } from '../platform/errors.ts';
import type { RestoredLog } from '../raft/log.ts';
import {
  foundingEntry,
  type LoggedMembership,
  type Member,
  membershipIn,
} from '../raft/membership.ts';
import { TermRuns } from '../raft/term-runs.ts';
import type { LogStore } from '../storage/storage-engine.ts';
import { nextTurn, readChunk } from './log-reading.ts';
import type { Replica } from './replica.ts';

/** Begins the log of a new group, as each of its founders does. */
export async function foundGroup(log: LogStore, founders: readonly Member[]): Promise<void> {
  const entry = foundingEntry(founders);
  log.append([entry]);
  log.noteCommitted(entry.index);
  await log.flush();
}

/** Applies what is known to be committed, and describes the log for the core. */
export async function recover<Result>(
  log: LogStore,
  replica: Replica<Result>,
  clock: Clock,
): Promise<RestoredLog> {
  const lastIndex = log.lastIndex();
  // The first entry is the founding one, whether or not the note on it was stored.
  const commitIndex = Math.max(log.committedIndex(), Math.min(lastIndex, 1));
  const uncommittedMemberships: LoggedMembership[] = [];

  for (let index = replica.applied.index + 1; index <= lastIndex; await nextTurn(clock)) {
    for (const entry of await readChunk(log, index, lastIndex)) {
      if (entry.index <= commitIndex) replica.apply(entry);
      else if (entry.kind === 'membership') uncommittedMemberships.push(membershipIn(entry));
      index++;
    }
  }

  const terms = TermRuns.of(log.firstIndex() - 1, lastIndex, (index) => {
    const term = log.term(index);
    invariant(term !== undefined, 'the log knows the term of each of its entries');
    return term;
  });
  return { terms, commitIndex, committedMembership: replica.membership, uncommittedMemberships };
}
