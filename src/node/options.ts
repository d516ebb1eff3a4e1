import { withinHeap, withinMemory } from '../platform/memory.ts';
import { DEFAULT_RAFT_OPTIONS, type RaftOptions } from '../raft/options.ts';
import { defaultPolicy, type SnapshotPolicy } from './snapshots/policy.ts';

/** config/ says what each one means to a user. */
export interface GroupOptions extends RaftOptions {
  readonly forwarding: boolean;
  readonly maxWaitingCalls: number;
  readonly maxWaitingBytes: number;
  /** No user can set it, since remote clients go by the same number. */
  readonly sheddingLimit?: number | undefined;

  readonly snapshotPolicy: SnapshotPolicy;
  readonly logTailEntries: number;
  readonly logTailBytes: number;
  readonly maxHeldLogBytes: number;
  readonly maxPinnedSnapshotBytes: number;
  readonly transferBytesPerSecond: number;
  readonly transferTimeoutMs: number;
  readonly transferChunkBytes: number;

  readonly learnerPartnerTimeoutMs: number;
  readonly learnerCatchUpTimeoutMs: number;
  readonly removeLearnerAfterMs: number;
  readonly removeDeadVoterAfterMs?: number | undefined;
  readonly demoteVoterLagEntries?: number | undefined;
  readonly demoteVoterLagBytes?: number | undefined;
}

const MIB = 1024 * 1024;
const MINUTE_MS = 60_000;

export const DEFAULT_GROUP_OPTIONS: GroupOptions = {
  ...DEFAULT_RAFT_OPTIONS,
  forwarding: true,
  maxWaitingCalls: 65_536,
  maxWaitingBytes: withinHeap(384 * MIB, 8),
  maxBacklogBytes: withinMemory(DEFAULT_RAFT_OPTIONS.maxBacklogBytes, 16),

  snapshotPolicy: defaultPolicy(128 * MIB),
  logTailEntries: 1000,
  logTailBytes: 16 * MIB,
  maxHeldLogBytes: 2048 * MIB,
  maxPinnedSnapshotBytes: 1024 * MIB,
  transferBytesPerSecond: 128 * MIB,
  transferTimeoutMs: 10_000,
  transferChunkBytes: MIB / 4,

  learnerPartnerTimeoutMs: 2 * MINUTE_MS,
  learnerCatchUpTimeoutMs: 5 * MINUTE_MS,
  removeLearnerAfterMs: 30 * MINUTE_MS,
};
