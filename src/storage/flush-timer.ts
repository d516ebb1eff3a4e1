import type { StorageSetup } from './storage-engine.ts';

export type FlushTimer = (flush: () => Promise<void>) => Promise<void>;

/** It only runs the flush, unless someone wants to be told how long that takes. */
export function flushTimer({ flushed, platform: { clock } }: StorageSetup): FlushTimer {
  if (!flushed) return (flush) => flush();
  return async (flush) => {
    const startMs = clock.monotonicMs();
    await flush();
    flushed(clock.monotonicMs() - startMs);
  };
}
