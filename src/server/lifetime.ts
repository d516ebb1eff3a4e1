import { type KeelsonError, messageOf } from '../base/errors.ts';
import type { Logger } from '../platform/logger.ts';

export interface Closable {
  close(): Promise<void>;
}

/** Owns all that a node opens, so that a bad start, a failure and a stop each leave nothing. */
export class Lifetime {
  /** Resolves with the failure, if there was one, once everything is closed. */
  readonly ended: Promise<KeelsonError | undefined>;
  readonly #logger: Logger;
  readonly #open: Closable[] = [];
  readonly #halts: (() => void)[] = [];
  #announceEnd = (): void => {};
  #closing: Promise<void> = Promise.resolve();
  #isEnding = false;
  #failure: KeelsonError | undefined;

  constructor(logger: Logger) {
    this.#logger = logger;
    this.ended = new Promise((resolve) => {
      this.#announceEnd = (): void => resolve(this.#failure);
    });
  }

  get isEnding(): boolean {
    return this.#isEnding;
  }

  get failure(): KeelsonError | undefined {
    return this.#failure;
  }

  /** Takes a resource, to be closed before those that were taken earlier. */
  own<Resource extends Closable>(resource: Resource): Resource {
    this.#open.push(resource);
    // A node can fail while its start is still opening things.
    if (this.#isEnding) this.#closing = this.#closing.then(() => this.#closeAll());
    return resource;
  }

  /** Takes a step to run as soon as the end begins, before anything is closed. */
  onEnding(halt: () => void): void {
    this.#halts.push(halt);
  }

  fail(error: KeelsonError): void {
    if (this.#isEnding) return;
    this.#failure = error;
    const level = error.code === 'REMOVED' ? 'info' : 'error';
    this.#logger[level]({ code: error.code, error: error.message }, 'the node is stopping');
    void this.end();
  }

  async end(): Promise<void> {
    if (!this.#isEnding) {
      this.#isEnding = true;
      for (const halt of this.#halts) halt();
      this.#closing = this.#closeAll();
      await this.#closing;
      this.#announceEnd();
    }
    await this.ended;
    await this.#closing;
  }

  async #closeAll(): Promise<void> {
    for (let resource = this.#open.pop(); resource; resource = this.#open.pop()) {
      try {
        await resource.close();
      } catch (error) {
        this.#logger.warn({ error: messageOf(error) }, 'could not close cleanly');
      }
    }
  }
}
