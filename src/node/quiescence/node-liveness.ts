import type { Platform } from '../../platform/platform.ts';
import { randomInteger } from '../../platform/random.ts';
import type { NodeId } from '../../protocol/ids.ts';
import type { HostBeat } from '../../transport/peer-messages.ts';
import type { GroupOptions } from '../options.ts';

/** What is known of a node that counts as up. */
interface LiveNode {
  readonly run: number;
  readonly lacksVotes: boolean;
  readonly heardAtMs: number;
  /** Since when a beat has been expected of it, if one is. */
  owesSinceMs: number | undefined;
  /** Another node has found it silent, and has told everyone. */
  isReported: boolean;
}

/** What a round of beats needs from its node. */
export interface BeatRound extends Pick<HostBeat, 'timeMs' | 'lacksVotes'> {
  readonly peers: readonly NodeId[];
  send(to: NodeId, beat: HostBeat): void;
}

/**
 * Knows which nodes are up. One beat between two nodes stands in for the heartbeats of all their
 * sleeping groups.
 *
 * Beats between every two nodes would outnumber the work of a large cluster. So in each round a node
 * asks for a beat only from those that it watches, those that it takes for down, and one more at
 * random. Some node thus soon asks one that has died, and then tells the rest.
 */
export class NodeLiveness {
  readonly #platform: Platform;
  readonly #options: GroupOptions;
  readonly #changed: (id: NodeId) => void;
  readonly #run: number;
  readonly #live = new Map<NodeId, LiveNode>();
  /** Those that have asked for a beat, and those that have fallen silent, since the last round. */
  readonly #asking = new Set<NodeId>();
  #silent: NodeId[] = [];
  /** In the coming round, and in the last. */
  #watched = new Set<NodeId>();
  #watchedBefore = new Set<NodeId>();
  #nextAtMs = 0;

  /** `changed` is told when a node appears, restarts or falls silent. */
  constructor(platform: Platform, options: GroupOptions, changed: (id: NodeId) => void) {
    this.#platform = platform;
    this.#options = options;
    this.#changed = changed;
    this.#run = randomInteger(platform.random, 1, 2 ** 47);
  }

  get isRoundDue(): boolean {
    return this.#platform.clock.monotonicMs() >= this.#nextAtMs;
  }

  has(id: NodeId): boolean {
    return this.#live.has(id);
  }

  /** It is up, and votes in every group that it should. */
  hasVotes(id: NodeId): boolean {
    return this.#live.get(id)?.lacksVotes === false;
  }

  /** For as long as this is called before each round, the node's silence is noticed within an election timeout. */
  watch(id: NodeId): void {
    this.#watched.add(id);
    this.#expect(id);
  }

  receive(from: NodeId, { run, lacksVotes = false, asks, silent }: HostBeat): void {
    const heardAtMs = this.#platform.clock.monotonicMs();
    const isNews = this.#live.get(from)?.run !== run;
    const isWatched = lacksVotes || this.#watched.has(from) || this.#watchedBefore.has(from);
    const owesSinceMs = isWatched ? heardAtMs : undefined;
    this.#live.set(from, { run, lacksVotes, heardAtMs, owesSinceMs, isReported: false });
    if (asks) this.#asking.add(from);
    for (const id of silent) {
      const suspect = this.#live.get(id);
      if (suspect) Object.assign(suspect, { owesSinceMs: suspect.heardAtMs, isReported: true });
    }
    if (isNews) this.#changed(from);
  }

  gone(id: NodeId): void {
    if (this.#live.delete(id)) this.#changed(id);
  }

  /** Gives up on the nodes that have owed a beat for an election timeout. */
  expire(): void {
    const nowMs = this.#platform.clock.monotonicMs();
    for (const [id, { owesSinceMs = nowMs, isReported }] of this.#live) {
      if (nowMs - owesSinceMs < this.#options.electionTimeoutMs) continue;
      if (!isReported) this.#silent.push(id);
      this.gone(id);
    }
  }

  beat({ peers, send, timeMs, lacksVotes }: BeatRound): void {
    const { clock, random } = this.#platform;
    this.#nextAtMs = clock.monotonicMs() + this.#options.heartbeatMs;
    const probed = peers[randomInteger(random, 0, peers.length - 1)];
    // One that is no member any more would never be probed.
    for (const id of this.#live.keys()) if (id === probed || !peers.includes(id)) this.#expect(id);
    const silent = this.#silent.filter((id) => peers.includes(id) && !this.has(id));
    for (const id of new Set([...peers, ...this.#asking])) {
      const node = this.#live.get(id);
      const asks = !node || node.owesSinceMs !== undefined;
      if (asks || lacksVotes || silent.length > 0 || this.#asking.has(id))
        send(id, { type: 'hostBeat', run: this.#run, timeMs, lacksVotes, asks, silent });
    }
    this.#asking.clear();
    this.#silent = [];
    this.#watchedBefore = this.#watched;
    this.#watched = new Set();
  }

  #expect(id: NodeId): void {
    const node = this.#live.get(id);
    if (node) node.owesSinceMs ??= this.#platform.clock.monotonicMs();
  }
}
