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

export function upgradedHistoryId(random: string): string {
  return `${LEGACY_HISTORY_ID}-${random}`;
}

/** False where either is unknown. */
export function areOtherHistories(one: string, other: string): boolean {
  if (one === other || one === '' || other === '') return false;
  const isUpgradeOf = (before: string, after: string): boolean =>
    before === LEGACY_HISTORY_ID && after.startsWith(LEGACY_HISTORY_ID);
  return !isUpgradeOf(one, other) && !isUpgradeOf(other, one);
}
