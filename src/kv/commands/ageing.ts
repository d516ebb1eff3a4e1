// Retention by time. The log carries durations from monotonic clocks, and no time of day, so a clock
// that is set forward cannot compact the history early, nor one that is set back keep it for ever.
import type { AgeHistory } from '../../protocol/generated/store.ts';
import type { State } from '../state/state.ts';
import type { Step } from './step.ts';

/** A revision is marked this many times in each `historyMs`, as in etcd's periodic mode. */
export const MARKS_PER_PERIOD = 10;

/** Whether the passing of time could free anything. */
export function canAge(state: State): boolean {
  return state.keys.compactRevision < state.keys.revision || isCrowded(state);
}

export function ageHistory(step: Step, { sinceIndex, elapsedMs, historyMs }: AgeHistory): void {
  const { state, context } = step;
  const { keys } = state;
  // Two leaders may each have measured the same stretch of time.
  if (sinceIndex !== (state.ages?.index ?? 0)) return;
  const marks = (state.ages?.marks ?? []).map(({ revision, ageMs }) => ({
    revision,
    ageMs: ageMs + elapsedMs,
  }));
  const last = marks.at(-1);
  if (!last || (last.revision < keys.revision && last.ageMs * MARKS_PER_PERIOD >= historyMs))
    marks.push({ revision: keys.revision, ageMs: 0 });
  state.ages = { index: context.index, marks: marks.filter(({ ageMs }) => ageMs < historyMs) };

  const due = marks.findLast(({ ageMs }) => ageMs >= historyMs);
  if (!due) return;
  const before = keys.compactRevision;
  if (due.revision > before) keys.compact(due.revision);
  // The present revision keeps its own changes. After a large delete they may leave no room for
  // another write, and without one that revision would stay the present for ever.
  if (due.revision === keys.revision && isCrowded(state)) keys.compact(keys.revision + 1);
  if (keys.compactRevision > before) step.observer?.trimmed('historyMs');
}

/** The history takes more of the quota than is left. */
function isCrowded({ bytes, keys, settings }: State): boolean {
  const roomBytes = Math.max(0, settings.quotaBytes - bytes);
  return settings.historyBytes === 0 && keys.historyBytes > roomBytes;
}
