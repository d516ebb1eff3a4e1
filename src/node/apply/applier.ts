import { KeelsonError } from '../../base/errors.ts';
import type { Clock } from '../../platform/clock.ts';
import { totalEntryBytes } from '../../raft/entry.ts';
import type { LogStore } from '../../storage/storage-engine.ts';
import { nextTurn, readChunk } from './log-reading.ts';
import type { AnyReplica } from './replica.ts';

/** Before it applies this much, a leader lets the news of the commit leave, so that its followers apply meanwhile. */
const SLOW_CHUNK_BYTES = 8 * 1024;
/** One in which the pipe gathers messages, and one in which `node:http2` does. */
const TURNS_TO_SEND = 2;

export interface ApplierListener {
  /** A chunk of entries has been applied, or a task has ended. */
  advanced(): void;
  failed(error: unknown): void;
}

/** Feeds committed entries to the replica, in order and a chunk at a time. */
export class Applier {
  readonly #log: LogStore;
  readonly #replica: AnyReplica;
  readonly #clock: Clock;
  readonly #listener: ApplierListener;
  /** At most a capture and a restore. */
  readonly #tasks: (() => Promise<void>)[] = [];
  #commitIndex: number;
  /** The commit index has risen since the last chunk was read. */
  #hasNews = false;
  #isRunning = false;
  #run: Promise<void> = Promise.resolve();
  #isStopped = false;

  constructor(log: LogStore, replica: AnyReplica, clock: Clock, listener: ApplierListener) {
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
    this.#hasNews = true;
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
    const isNews = this.#hasNews;
    this.#hasNews = false;
    if (isNews && totalEntryBytes(entries) >= SLOW_CHUNK_BYTES)
      for (let turn = 0; turn < TURNS_TO_SEND; turn++) await nextTurn(this.#clock);
    if (this.#isBehind) await this.#replica.apply(entries);
  }
}
