import { type KeelsonError, toKeelsonError } from '../base/errors.ts';

const ignore = (): void => {};

/**
 * Runs one write at a time, and lets all who ask meanwhile share the next. After a failure every
 * later request fails too: a second flush can report success for pages that the first one lost.
 */
export class GroupCommit {
  readonly #write: () => Promise<void>;
  #latest: Promise<void> = Promise.resolve();
  #isQueued = false;
  #failure: KeelsonError | undefined;

  constructor(write: () => Promise<void>) {
    this.#write = write;
  }

  get failure(): KeelsonError | undefined {
    return this.#failure;
  }

  /** Resolves when a write that began after this call is done. */
  request(): Promise<void> {
    if (this.#isQueued) return this.#latest;
    this.#isQueued = true;
    this.#latest = this.#latest.then(() => this.#run());
    this.#latest.catch(ignore);
    return this.#latest;
  }

  /** Resolves when all that was requested is done. */
  settled(): Promise<void> {
    return this.#latest;
  }

  async #run(): Promise<void> {
    this.#isQueued = false;
    try {
      await this.#write();
    } catch (error) {
      this.#failure = toKeelsonError(error);
      throw this.#failure;
    }
  }
}
