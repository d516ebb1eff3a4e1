import { getHeapStatistics } from 'node:v8';
import type { Consistency } from '../protocol/consistency.ts';
import { DEFAULT_LIMITS, type Limits } from '../protocol/limits.ts';
import type { DeadlineIndex } from './state/deadline-index.ts';
import { INITIAL_SETTINGS } from './state/state.ts';

/** config/ says what each one means to a user. */
export interface StoreOptions extends Limits {
  readonly consistency: Consistency;
  readonly allowConsistencyOverride: boolean;
  readonly historyBytes: number;
  readonly autoCompaction: boolean;
  readonly quotaBytes: number;
  readonly watch: boolean;
  readonly maxWatchers: number;
  readonly watchBatchBytes: number;
  readonly hashCheckIntervalMs: number;
  readonly deadlineIndex?: (() => DeadlineIndex) | undefined;
}

export const DEFAULT_STORE_OPTIONS: StoreOptions = {
  ...DEFAULT_LIMITS,
  consistency: 'linearizable',
  allowConsistencyOverride: true,
  historyBytes: INITIAL_SETTINGS.historyBytes,
  autoCompaction: true,
  // A node holds two states while it installs a snapshot, and the collector needs room beside them.
  quotaBytes: Math.min(
    INITIAL_SETTINGS.quotaBytes,
    Math.floor(getHeapStatistics().heap_size_limit / 4),
  ),
  watch: true,
  maxWatchers: 100_000,
  watchBatchBytes: 1024 * 1024,
  hashCheckIntervalMs: 5 * 60_000,
};
