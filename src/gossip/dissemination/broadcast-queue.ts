/** The search for something small enough to fill a packet ends after this many that are not. */
const MAX_MISFITS = 8;

interface News {
  readonly key: string;
  readonly bytes: Uint8Array;
  timesSent: number;
}

/** Encoded items that wait to be passed on, one for each key. Its owner bounds the keys. */
export class BroadcastQueue {
  readonly #byKey = new Map<string, News>();
  readonly #byTimesSent: Set<News>[] = [];

  get size(): number {
    return this.#byKey.size;
  }

  has(key: string): boolean {
    return this.#byKey.has(key);
  }

  /** Takes the place of older news with the same key. */
  put(key: string, bytes: Uint8Array): void {
    this.delete(key);
    const news = { key, bytes, timesSent: 0 };
    this.#byKey.set(key, news);
    this.#file(news);
  }

  delete(key: string): void {
    const news = this.#byKey.get(key);
    if (!news) return;
    this.#byKey.delete(key);
    this.#byTimesSent[news.timesSent]?.delete(news);
  }

  /** Adds what fits to `items`, the least sent first, and gives the room that is left. */
  fill(items: Uint8Array[], roomBytes: number, maxTimesSent: number): number {
    if (this.size === 0) return roomBytes;
    let leftBytes = roomBytes;
    for (const news of this.#choose(roomBytes)) {
      items.push(news.bytes);
      leftBytes -= news.bytes.length;
      this.#byTimesSent[news.timesSent]?.delete(news);
      if (++news.timesSent < maxTimesSent) this.#file(news);
      else this.#byKey.delete(news.key);
    }
    return leftBytes;
  }

  #choose(roomBytes: number): News[] {
    const chosen: News[] = [];
    let leftBytes = roomBytes;
    let misfits = 0;
    for (const group of this.#byTimesSent) {
      for (const news of group) {
        if (news.bytes.length <= leftBytes) {
          chosen.push(news);
          leftBytes -= news.bytes.length;
        } else if (++misfits === MAX_MISFITS) {
          return chosen;
        }
      }
    }
    return chosen;
  }

  #file(news: News): void {
    const group = this.#byTimesSent[news.timesSent] ?? new Set();
    this.#byTimesSent[news.timesSent] = group.add(news);
  }
}
