/** The values of `Consistency`, the strongest first. */
export const CONSISTENCY_LEVELS = ['linearizable', 'lease', 'eventual'] as const;

/**
 * How fresh a read must be.
 *
 * - `linearizable` sees every write that was acknowledged before it began. A quorum confirms that.
 * - `lease` promises the same if clocks run at about the same rate. The leader answers alone.
 * - `eventual` sees what the answering node has applied. It works with no leader.
 */
export type Consistency = (typeof CONSISTENCY_LEVELS)[number];
