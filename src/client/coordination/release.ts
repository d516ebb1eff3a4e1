import { KeelsonError, messageOf } from '../../base/errors.ts';
import { succeeds, type WaitOptions } from '../../base/wait.ts';
import type { Clock } from '../../platform/clock.ts';
import { withDeadline } from '../../platform/deadline.ts';

/**
 * Giving up a lock, or another key on a session. It goes on when its caller stops waiting, or the
 * key would be held by nobody. Repeated calls share it, unless the cluster has refused it.
 */
export class Release<Outcome> {
  readonly #clock: Clock;
  readonly #name: string;
  #work: Promise<Outcome> | undefined;

  constructor(clock: Clock, name: string) {
    this.#clock = clock;
    this.#name = name;
  }

  /** It is under way, or has succeeded. */
  get hasBegun(): boolean {
    return this.#work !== undefined;
  }

  async run(options: WaitOptions, begin: () => Promise<Outcome>): Promise<Outcome> {
    this.#work ??= begin().catch((error) => {
      this.#work = undefined;
      throw error;
    });
    const work = this.#work;
    const ended = succeeds(work);
    const late = (ms: number): KeelsonError =>
      new KeelsonError('CLUSTER_UNAVAILABLE', `No answer within ${ms} ms`);
    try {
      await withDeadline(this.#clock, options, late, () => ended);
    } catch (cause) {
      const problem = `The release of ${this.#name} has not been acknowledged, and the client keeps trying`;
      throw new KeelsonError('OUTCOME_UNKNOWN', `${problem}. ${messageOf(cause)}`, { cause });
    }
    return work;
  }
}
