import type { Entry } from '../raft/entry.ts';
import type { LogStore } from './storage-engine.ts';

/** Passes reads on to another log. A subclass adds the writes. */
export abstract class LogWrapper {
  protected readonly log: LogStore;

  constructor(log: LogStore) {
    this.log = log;
  }

  firstIndex(): number {
    return this.log.firstIndex();
  }

  lastIndex(): number {
    return this.log.lastIndex();
  }

  committedIndex(): number {
    return this.log.committedIndex();
  }

  term(index: number): number | undefined {
    return this.log.term(index);
  }

  entry(index: number): Promise<Entry | undefined> {
    return this.log.entry(index);
  }

  range(from: number, to: number, maxBytes: number): Promise<Entry[]> {
    return this.log.range(from, to, maxBytes);
  }
}
