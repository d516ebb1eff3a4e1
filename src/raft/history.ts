import { type History, LEGACY_HISTORY_ID } from '../protocol/history.ts';
import type { Log } from './log.ts';
import { historyIdOf, type Membership, versionOf } from './membership.ts';

/** Whether the next leader is the first of a new history: after a founding, a restore or a recovery. */
export function needsHistoryId(membership: Membership, lastTerm: number): boolean {
  return historyIdOf(membership) === undefined && (lastTerm <= 1 || versionOf(membership) > 1);
}

export function historyOf(log: Log): History {
  const idIn = (membership: Membership, term: number): string =>
    needsHistoryId(membership, term) ? '' : (historyIdOf(membership) ?? LEGACY_HISTORY_ID);
  const id = idIn(log.committedMembership, log.commit.term);
  return id
    ? { id, isCommitted: true }
    : { id: idIn(log.membership, log.last.term), isCommitted: false };
}
