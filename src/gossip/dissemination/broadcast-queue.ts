/** The search for something small enough to fill a packet ends after this many that are not. */
const MAX_MISFITS = 8;

interface Broadcast {
  readonly key: string;
  readonly bytes: Uint8Array;
  timesSent: number;
}

/** Encoded items that wait to be passed on, one for each key. Its owner bounds the keys. */
export class BroadcastQueue {
  readonly #byKey = new Map<string, Broadcast>();
  readonly #byTimesSent: Set<Broadcast>[] = [];

  get size(): number {
    return this.#byKey.size;
  }

  has(key: string): boolean {
    return this.#byKey.has(key);
  }

  /** Takes the place of an older broadcast with the same key. */
  put(key: string, bytes: Uint8Array): void {
    this.delete(key);
    const broadcast = { key, bytes, timesSent: 0 };
    this.#byKey.set(key, broadcast);
    this.#file(broadcast);
  }

  delete(key: string): void {
    const broadcast = this.#byKey.get(key);
    if (!broadcast) return;
    this.#byKey.delete(key);
    this.#byTimesSent[broadcast.timesSent]?.delete(broadcast);
  }

  /** Adds what fits to `items`, the least sent first, and gives the room that is left. */
  fill(items: Uint8Array[], roomBytes: number, maxTimesSent: number): number {
    if (this.size === 0) return roomBytes;
    let leftBytes = roomBytes;
    for (const broadcast of this.#choose(roomBytes)) {
      items.push(broadcast.bytes);
      leftBytes -= broadcast.bytes.length;
      this.#byTimesSent[broadcast.timesSent]?.delete(broadcast);
      if (++broadcast.timesSent < maxTimesSent) this.#file(broadcast);
      else this.#byKey.delete(broadcast.key);
    }
    return leftBytes;
  }

  #choose(roomBytes: number): Broadcast[] {
    const chosen: Broadcast[] = [];
    let leftBytes = roomBytes;
    let misfits = 0;
    for (const group of this.#byTimesSent) {
      for (const broadcast of group) {
        if (broadcast.bytes.length <= leftBytes) {
          chosen.push(broadcast);
          leftBytes -= broadcast.bytes.length;
        } else if (++misfits === MAX_MISFITS) {
          return chosen;
        }
      }
    }
    return chosen;
  }

  #file(broadcast: Broadcast): void {
    const group = this.#byTimesSent[broadcast.timesSent] ?? new Set();
    this.#byTimesSent[broadcast.timesSent] = group.add(broadcast);
  }
}
