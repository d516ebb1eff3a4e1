// A client cancels a call by resetting its stream. Endless resets are a known way to flood a server.
import { systemClock } from '../../platform/clock.ts';

export interface ResetLimit {
  readonly burst: number;
  readonly perSecond: number;
}

/** Past this, a connection is taken for a flood. */
export const RESET_LIMIT: ResetLimit = { burst: 20_000, perSecond: 5000 };
/** A little under what `node:http2` allows by default: 1,000, and 33 more each whole second. */
export const NODE_RESET_LIMIT: ResetLimit = { burst: 900, perSecond: 30 };

const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
/** Whether `node:http2` has the options `streamResetBurst` and `streamResetRate`. */
export const CAN_SET_RESET_LIMIT: boolean = major > 22 || (major === 22 && minor >= 10);

/** A token bucket. */
export class ResetAllowance {
  readonly #limit: ResetLimit;
  #left: number;
  #atMs = systemClock.monotonicMs();

  constructor(limit: ResetLimit) {
    this.#limit = limit;
    this.#left = limit.burst;
  }

  /** False if there is none left. */
  take(): boolean {
    const { burst, perSecond } = this.#limit;
    const nowMs = systemClock.monotonicMs();
    this.#left = Math.min(burst, this.#left + ((nowMs - this.#atMs) * perSecond) / 1000);
    this.#atMs = nowMs;
    if (this.#left < 1) return false;
    this.#left--;
    return true;
  }
}
