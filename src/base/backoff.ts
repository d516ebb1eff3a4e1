export interface BackoffRange {
  readonly firstMs: number;
  readonly maxMs: number;
}

/**
 * How long to wait after `failures` failures in a row. It doubles up to a cap, and is jittered so
 * that those who failed together do not come back together.
 */
export function backoffMs(failures: number, range: BackoffRange, random: () => number): number {
  const ceilingMs = Math.min(range.maxMs, range.firstMs * 2 ** (failures - 1));
  return Math.ceil(ceilingMs * (0.5 + random() / 2));
}
