import type { Platform } from '../../platform/platform.ts';
import { randomInteger } from '../../platform/random.ts';
import type { NodeId } from '../../protocol/ids.ts';
import type { HostBeat } from '../../transport/peer-messages.ts';
import type { GroupOptions } from '../options.ts';

/** One heartbeat between two nodes, which stands in for those of all their sleeping groups. */
export class NodeLiveness {
  readonly #platform: Platform;
  readonly #options: GroupOptions;
  readonly #changed: (id: NodeId) => void;
  readonly #run: number;
  readonly #present = new Map<NodeId, HostBeat & { readonly heardAtMs: number }>();
  #nextAtMs = 0;

  /** `changed` is told when a node appears, restarts or falls silent. */
  constructor(platform: Platform, options: GroupOptions, changed: (id: NodeId) => void) {
    this.#platform = platform;
    this.#options = options;
    this.#changed = changed;
    this.#run = randomInteger(platform.random, 1, 2 ** 47);
  }

  has(id: NodeId): boolean {
    return this.#present.has(id);
  }

  /** It is up, and votes in every group that it should. */
  hasVotes(id: NodeId): boolean {
    return this.has(id) && !this.#present.get(id)?.lacksVotes;
  }

  receive(from: NodeId, beat: HostBeat): void {
    const isNews = this.#present.get(from)?.run !== beat.run;
    this.#present.set(from, { ...beat, heardAtMs: this.#platform.clock.monotonicMs() });
    if (isNews) this.#changed(from);
  }

  gone(id: NodeId): void {
    if (this.#present.delete(id)) this.#changed(id);
  }

  tick(broadcast: (run: number) => void): void {
    const nowMs = this.#platform.clock.monotonicMs();
    if (nowMs < this.#nextAtMs) return;
    this.#nextAtMs = nowMs + this.#options.heartbeatMs;
    broadcast(this.#run);
    for (const [id, { heardAtMs }] of this.#present) {
      if (nowMs - heardAtMs < this.#options.electionTimeoutMs) continue;
      this.#present.delete(id);
      this.#changed(id);
    }
  }
}
