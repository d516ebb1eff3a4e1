import { messageOf } from '../../base/errors.ts';
import { sleep } from '../../platform/clock.ts';
import { isOutOfDescriptors } from '../../platform/files/error-codes.ts';
import type { Platform } from '../../platform/platform.ts';

/** A shortage that lasts this long is a leak or a limit that is too low, and will not pass. */
const MAX_WAIT_MS = 60_000;
const MAX_PAUSE_MS = 100;

/** Tries an operation again while there is no descriptor for it. An open that failed has changed nothing. */
export class DescriptorWait {
  readonly #platform: Platform;
  #warnedAtMs = Number.NEGATIVE_INFINITY;
  #isStopped = false;

  constructor(platform: Platform) {
    this.#platform = platform;
  }

  async retry<Value>(operation: () => Promise<Value>): Promise<Value> {
    const { clock } = this.#platform;
    const endMs = clock.monotonicMs() + MAX_WAIT_MS;
    for (let pauseMs = 1; ; pauseMs = Math.min(2 * pauseMs, MAX_PAUSE_MS)) {
      try {
        return await operation();
      } catch (error) {
        if (!isOutOfDescriptors(error) || this.#isStopped || clock.monotonicMs() >= endMs)
          throw error;
        this.#warn(error);
      }
      await sleep(clock, pauseMs);
    }
  }

  /** From now on a shortage is a failure, so that a node that is stopping does not wait for its end. */
  stop(): void {
    this.#isStopped = true;
  }

  #warn(error: unknown): void {
    const { clock, logger } = this.#platform;
    if (clock.monotonicMs() - this.#warnedAtMs < MAX_WAIT_MS) return;
    this.#warnedAtMs = clock.monotonicMs();
    logger.warn({ error: messageOf(error) }, 'storage is waiting for a free file descriptor');
  }
}
