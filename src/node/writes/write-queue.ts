import { Queue } from '../../base/queue.ts';
import { weightOf } from '../../protocol/overload.ts';
import { type WaitingWrite, writeBytes } from './sent-writes.ts';

/** Writes that have yet to go to a leader, oldest first. Its owner keeps it within a bound. */
export class WriteQueue<Result> {
  readonly #writes = new Queue<WaitingWrite<Result>>();
  bytes = 0;
  weight = 0;

  get count(): number {
    return this.#writes.length;
  }

  push(write: WaitingWrite<Result>): void {
    this.#writes.push(write);
    this.bytes += writeBytes(write);
    this.weight += weightOf(write.command.length);
  }

  /** As many as fit in `maxBytes`, and at least one. */
  take(maxBytes: number): WaitingWrite<Result>[] {
    const writes: WaitingWrite<Result>[] = [];
    let bytes = 0;
    for (let write = this.#writes.first; write; write = this.#writes.first) {
      if (bytes > 0 && bytes + writeBytes(write) > maxBytes) break;
      this.#writes.shift();
      writes.push(write);
      bytes += writeBytes(write);
      this.weight -= weightOf(write.command.length);
    }
    this.bytes -= bytes;
    return writes;
  }
}
