/** What has happened on a node since its last snapshot. */
export interface SnapshotProgress {
  /** How many entries it has applied. One that several writes share counts once for each. Always above 0. */
  readonly entries: number;
  /** What those entries weigh. */
  readonly logBytes: number;
  /** How much time has passed. */
  readonly elapsedMs: number;
  /** The size of the last snapshot before compression, or 0. */
  readonly stateBytes: number;
}

/** Says whether it is time for a snapshot. It is asked often, so it must be quick. */
export type SnapshotPolicy = (progress: SnapshotProgress) => boolean;

/** The built-in policies. */
export const snapshotPolicy = {
  /** When the log has grown by this much. */
  bySize(bytes: number): SnapshotPolicy {
    return ({ logBytes }) => logBytes >= bytes;
  },
  /** When this long has passed, if anything was applied. */
  byTime(intervalMs: number): SnapshotPolicy {
    return ({ elapsedMs }) => elapsedMs >= intervalMs;
  },
  /**
   * When the log has grown by half the size of the state, and by at least `minBytes`. Snapshots
   * then cost a fixed share of the writes, however large the state is.
   */
  scaled(minBytes: number): SnapshotPolicy {
    return ({ logBytes, stateBytes }) => logBytes >= Math.max(minBytes, stateBytes / 2);
  },
  /** When any of them says so. */
  eitherOf(...policies: SnapshotPolicy[]): SnapshotPolicy {
    return (progress) => policies.some((policy) => policy(progress));
  },
};

/** So many writes take a fraction of a second to apply again after a restart. */
const FEW_WRITES = 50_000;
const LOG_TO_STATE = 4;

/**
 * As `scaled`. But a log of a few large writes is quick to replay, so that may grow to four times the
 * size of the state, within four times `minBytes`.
 */
export function defaultPolicy(minBytes: number): SnapshotPolicy {
  const isLongEnough = snapshotPolicy.scaled(minBytes);
  return (progress) => {
    const { entries, logBytes, stateBytes } = progress;
    const mayWait =
      entries < FEW_WRITES && logBytes < LOG_TO_STATE * Math.min(stateBytes, minBytes);
    return isLongEnough(progress) && !mayWait;
  };
}

const CHECKPOINT_AFTER = { entries: 2000, elapsedMs: 250, logBytes: 32 * 1024 * 1024 };

/**
 * For a state that keeps itself on disk. A checkpoint costs little. A start undoes and replays all
 * since the last, which takes about twice the time that a node at full load spent on it.
 */
export const checkpointPolicy: SnapshotPolicy = ({ entries, elapsedMs, logBytes, stateBytes }) => {
  const isSlowToReplay =
    entries >= CHECKPOINT_AFTER.entries && elapsedMs >= CHECKPOINT_AFTER.elapsedMs;
  return logBytes >= stateBytes / 2 && (isSlowToReplay || logBytes >= CHECKPOINT_AFTER.logBytes);
};
