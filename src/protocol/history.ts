// Each founding, restore and recovery begins a history, whose first leader draws an id for it.

/** Which history a log belongs to. */
export interface History {
  /** Empty if no leader has written to the log yet. */
  readonly id: string;
  /** Until then, a later leader may draw another. */
  readonly isCommitted: boolean;
}

export const NO_HISTORY: History = { id: '', isCommitted: false };

/** Stands for every history that release 0.1.0 began. Those get an id when their version is raised. */
export const LEGACY_HISTORY_ID = 'legacy';

/** `continuesLog` is false only after a founding. Otherwise the log before it may be of release 0.1.0. */
export function historyIdFrom(clusterId: string, continuesLog: boolean, random: string): string {
  return `${clusterId}${continuesLog ? '+' : '-'}${random}`;
}

/** The log of a restored cluster begins with that of another, which a new member replays first. */
export function isOfCluster(historyId: string, clusterId: string): boolean {
  return historyId === LEGACY_HISTORY_ID || historyId.startsWith(clusterId);
}

/** False where either is unknown. */
export function areOtherHistories(one: string, other: string): boolean {
  if (one === other || one === '' || other === '') return false;
  const mayContinue = (before: string, after: string): boolean =>
    before === LEGACY_HISTORY_ID && after.includes('+');
  return !mayContinue(one, other) && !mayContinue(other, one);
}
