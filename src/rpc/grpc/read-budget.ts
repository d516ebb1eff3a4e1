import type { Readable } from 'node:stream';
import type { Clock } from '../../platform/clock.ts';

/** Some 3,000 small calls. It is more than a turn applies, so an excess gets to where it is refused. */
const TURN_BYTES = 896 * 1024;
/** This much of a turn goes first to streams that hold little, so a quiet client does not wait out a flood. */
const RESERVE_BYTES = 128 * 1024;
const LITTLE_BYTES = 16 * 1024;
/** Past this, streams are read whatever that does to the turn. */
const MAX_HELD_BYTES = 128 * 1024 * 1024;

/**
 * Bounds what a turn of the event loop reads from the streams of clients, which then take turns.
 * Otherwise a flood makes one turn outlast the election timeout, and the node loses its lead.
 */
export class ReadBudget {
  readonly #clock: Clock;
  /** The one that has waited longest first. */
  readonly #paused = new Set<Readable>();
  #bytes = 0;
  #isRenewalDue = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** If this turn has no room for the chunk, it goes back to its stream, and comes again later. */
  admits(stream: Readable, chunk: Buffer): boolean {
    this.#renewLater();
    if (this.#bytes < TURN_BYTES) {
      this.#bytes += chunk.length;
      return true;
    }
    this.#paused.add(stream.pause());
    stream.unshift(chunk);
    return false;
  }

  #renewLater(): void {
    if (this.#isRenewalDue) return;
    this.#isRenewalDue = true;
    this.#clock.endOfTurn(() => this.#renew());
  }

  #renew(): void {
    this.#isRenewalDue = false;
    let heldBytes = 0;
    for (const stream of this.#paused) heldBytes += stream.readableLength;
    const excessBytes = Math.max(0, heldBytes - MAX_HELD_BYTES);
    this.#bytes = -excessBytes;

    const reservedBytes = this.#resume(RESERVE_BYTES, LITTLE_BYTES);
    this.#resume(TURN_BYTES + excessBytes - reservedBytes, Number.POSITIVE_INFINITY);
    if (this.#paused.size > 0) this.#renewLater();
  }

  /** Resumes streams that each hold at most `eachBytes`, until they fill the room. Gives their bytes. */
  #resume(roomBytes: number, eachBytes: number): number {
    let bytes = 0;
    for (const stream of this.#paused) {
      if (bytes >= roomBytes) break;
      if (stream.readableLength > eachBytes) continue;
      bytes += stream.readableLength;
      this.#paused.delete(stream.resume());
    }
    return bytes;
  }
}
