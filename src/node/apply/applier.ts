import { KeelsonError } from '../../base/errors.ts';
import type { Clock } from '../../platform/clock.ts';
import type { LogStore } from '../../storage/storage-engine.ts';
import { nextTurn, readChunk } from './log-reading.ts';
import type { Replica } from './replica.ts';

export interface ApplierListener {
  /** A chunk of entries has been applied, or a task has ended. */
  advanced(): void;
  failed(error: unknown): void;
}

/** Feeds committed entries to the replica, in order and a chunk at a time. */
export class Applier<Result> {
  readonly #log: LogStore;
  readonly #replica: Replica<Result>;
  readonly #clock: Clock;
  readonly #listener: ApplierListener;
  /** At most a capture and a restore. */
  readonly #tasks: (() => Promise<void>)[] = [];
  #commitIndex: number;
  #isRunning = false;
  #run: Promise<void> = Promise.resolve();
  #isStopped = false;

  constructor(log: LogStore, replica: Replica<Result>, clock: Clock, listener: ApplierListener) {
    this.#log = log;
    this.#replica = replica;
    this.#clock = clock;
    this.#listener = listener;
    this.#commitIndex = log.committedIndex();
  }

  /** The log no longer holds the next entry, so only a snapshot can bring the replica on. */
  get needsSnapshot(): boolean {
    return this.#replica.applied.index + 1 < this.#log.firstIndex();
  }

  applyThrough(commitIndex: number): void {
    this.#commitIndex = Math.max(this.#commitIndex, commitIndex);
    this.#start();
  }

  /** Runs `task` between two chunks. Nothing is applied until it ends. */
  between<Value>(task: () => Promise<Value>): Promise<Value> {
    return new Promise((resolve, reject) => {
      this.#tasks.push(async () => {
        if (this.#isStopped) reject(new KeelsonError('CLOSED', 'The node has stopped'));
        else await task().then(resolve, reject);
      });
      this.#start();
    });
  }

  /** Resolves once the state machine is no longer being called. */
  stop(): Promise<void> {
    this.#isStopped = true;
    return this.#run;
  }

  get #isBehind(): boolean {
    const { applied, isRestoring } = this.#replica;
    return (
      applied.index < this.#commitIndex && !(this.#isStopped || isRestoring || this.needsSnapshot)
    );
  }

  #start(): void {
    if (this.#isRunning) return;
    this.#isRunning = true;
    this.#run = this.#work();
  }

  async #work(): Promise<void> {
    while (this.#tasks.length > 0 || this.#isBehind) {
      try {
        await (this.#tasks.shift()?.() ?? this.#applyChunk());
      } catch (error) {
        this.#isStopped = true;
        this.#listener.failed(error);
      }
      if (!this.#isStopped) this.#listener.advanced();
      if (this.#isBehind) await nextTurn(this.#clock);
    }
    this.#isRunning = false;
  }

  async #applyChunk(): Promise<void> {
    const entries = await readChunk(this.#log, this.#replica.applied.index + 1, this.#commitIndex);
    if (this.#isBehind) await this.#replica.apply(entries);
  }
}
