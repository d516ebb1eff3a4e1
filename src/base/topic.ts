/** Calls whoever has subscribed, at once, and keeps nothing. */
export class Topic<Value> {
  readonly #subscribers = new Map<(value: Value) => void, (() => void) | undefined>();
  #hasEnded = false;

  /** Returns the way to stop. */
  subscribe(callback: (value: Value) => void, ended?: () => void): () => void {
    if (this.#hasEnded) ended?.();
    else this.#subscribers.set(callback, ended);
    return () => void this.#subscribers.delete(callback);
  }

  publish(value: Value): void {
    for (const callback of this.#subscribers.keys()) callback(value);
  }

  end(): void {
    this.#hasEnded = true;
    for (const ended of this.#subscribers.values()) ended?.();
    this.#subscribers.clear();
  }
}
