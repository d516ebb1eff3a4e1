import type { Clock } from '../platform/clock.ts';
import type { LogStore } from '../storage/storage-engine.ts';
import { nextTurn, readChunk } from './log-reading.ts';
import type { OutcomeListener, Replica } from './replica.ts';

export interface ApplierListener<Result> {
  readonly outcome: OutcomeListener<Result>;
  /** A chunk of entries has been applied. */
  advanced(): void;
  failed(error: unknown): void;
}

/** Feeds committed entries to the replica, in order and a chunk at a time. */
export class Applier<Result> {
  readonly #log: LogStore;
  readonly #replica: Replica<Result>;
  readonly #clock: Clock;
  readonly #listener: ApplierListener<Result>;
  #commitIndex = 0;
  #state: 'idle' | 'running' | 'stopped' = 'idle';

  constructor(
    log: LogStore,
    replica: Replica<Result>,
    clock: Clock,
    listener: ApplierListener<Result>,
  ) {
    this.#log = log;
    this.#replica = replica;
    this.#clock = clock;
    this.#listener = listener;
  }

  applyThrough(commitIndex: number): void {
    this.#commitIndex = commitIndex;
    if (this.#state !== 'idle') return;
    this.#state = 'running';
    this.#run().catch((error) => this.#listener.failed(error));
  }

  stop(): void {
    this.#state = 'stopped';
  }

  get #isBehind(): boolean {
    return this.#state === 'running' && this.#replica.applied.index < this.#commitIndex;
  }

  async #run(): Promise<void> {
    while (this.#isBehind) {
      const fromIndex = this.#replica.applied.index + 1;
      const entries = await readChunk(this.#log, fromIndex, this.#commitIndex);
      if (!this.#isBehind) break;
      for (const entry of entries) this.#replica.apply(entry, this.#listener.outcome);
      this.#listener.advanced();
      if (this.#isBehind) await nextTurn(this.#clock);
    }
    if (this.#state === 'running') this.#state = 'idle';
  }
}
