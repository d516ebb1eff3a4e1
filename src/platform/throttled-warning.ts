import { type Clock, systemClock } from './clock.ts';
import type { Logger } from './logger.ts';

const INTERVAL_MS = 10_000;

/** For what a stranger can cause at will. Each line says how many `times` it happened since the last. */
export function throttledWarning(
  logger: Logger,
  message: string,
  clock: Clock = systemClock,
): (fields: Record<string, unknown>) => void {
  let [times, nextAtMs] = [0, Number.NEGATIVE_INFINITY];
  return (fields) => {
    times++;
    if (clock.monotonicMs() < nextAtMs) return;
    logger.warn({ ...fields, times }, message);
    [times, nextAtMs] = [0, clock.monotonicMs() + INTERVAL_MS];
  };
}
