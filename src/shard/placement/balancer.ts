import type { NodeId } from '../../protocol/ids.ts';
import type { DirectoryCommand } from '../directory/directory.ts';
import type { Registry } from '../directory/registry.ts';
import { planMoves } from './placement.ts';

/** A node counts as down after this many election timeouts, so that a restart moves nothing. */
const DOWN_ELECTION_TIMEOUTS = 20;

export interface Sharding {
  /** 0 for none. */
  readonly shards: number;
  /** How many nodes hold each group. */
  readonly replicationFactor: number;
}

/** On the leader of group 0, creates the shards and orders the moves that the plan calls for. */
export class Balancer {
  readonly #registry: Registry;
  readonly #sharding: Sharding;
  #seenAtMs = new Map<NodeId, number>();
  /** What the last plan was made from, if it was empty. */
  #settledAt = '';
  #isWorking = false;

  constructor(registry: Registry, sharding: Sharding) {
    this.#registry = registry;
    this.#sharding = sharding;
  }

  review(): void {
    const down = this.#findDown();
    const { group } = this.#registry;
    const inputs = `${group.appliedIndex} ${[...down]}`;
    if (this.#isWorking || !group.isLeader || inputs === this.#settledAt) return;
    this.#isWorking = true;
    void this.#work(down)
      .then((isSettled) => {
        if (isSettled) this.#settledAt = inputs;
      })
      // The next review plans afresh.
      .catch(() => {})
      .finally(() => {
        this.#isWorking = false;
      });
  }

  async #work(down: ReadonlySet<NodeId>): Promise<boolean> {
    await this.#registry.refresh();
    const commands = this.#plan(down);
    await Promise.allSettled(commands.map((command) => this.#registry.propose(command)));
    return commands.length === 0;
  }

  #plan(down: ReadonlySet<NodeId>): DirectoryCommand[] {
    const { directory, founders: candidates } = this.#registry;
    const { shards: count, replicationFactor: size } = this.#sharding;
    if (count > 0 && directory.shards === 0) return [{ type: 'shard', count, size, candidates }];
    const { groups, draining } = directory;
    const nodes = this.#registry.nodes.map(({ id }) => id);
    const departed = [...draining].filter((node) => !nodes.includes(node));
    return [
      ...departed.map((node) => ({ type: 'drain', node, isDraining: false }) as const),
      ...planMoves({ groups: [...groups.values()], nodes, draining, down }),
    ];
  }

  #findDown(): Set<NodeId> {
    const registry = this.#registry;
    const { options, platform } = registry.node.host;
    const nowMs = platform.clock.monotonicMs();
    const seen = registry.nodes.map(({ id }): [NodeId, number] => [
      id,
      registry.isUp(id) ? nowMs : (this.#seenAtMs.get(id) ?? nowMs),
    ]);
    this.#seenAtMs = new Map(seen);
    const sinceMs = nowMs - DOWN_ELECTION_TIMEOUTS * options.electionTimeoutMs;
    return new Set(seen.filter(([, atMs]) => atMs < sinceMs).map(([id]) => id));
  }
}
