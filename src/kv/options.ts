import type { Consistency } from '../protocol/consistency.ts';
import { DEFAULT_LIMITS, type Limits } from '../protocol/limits.ts';
import type { DeadlineIndex } from './state/deadline-index.ts';

/** config/ says what each one means to a user. */
export interface StoreOptions extends Limits {
  readonly consistency: Consistency;
  readonly allowConsistencyOverride: boolean;
  /** Left out, it follows `Access.trustsCertificates`. */
  readonly clientCertAuth?: boolean | undefined;
  readonly keysOnDisk: boolean;
  /** Left out, it follows the memory, or gives way to `historyMs`. */
  readonly historyBytes?: number | undefined;
  readonly historyMs?: number | undefined;
  readonly autoCompaction: boolean;
  /** Left out, it follows the memory. */
  readonly quotaBytes?: number | undefined;
  /** How many stores, the shards of one node, share that and the history. */
  readonly shares?: () => number;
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
  keysOnDisk: false,
  autoCompaction: true,
  watch: true,
  maxWatchers: 100_000,
  watchBatchBytes: 1024 * 1024,
  hashCheckIntervalMs: 5 * 60_000,
};
