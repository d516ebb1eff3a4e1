import { join } from 'node:path';
import type { Client } from '../client/client.ts';
import { KeelsonError } from '../platform/errors.ts';
import { reserveAddress } from '../platform/free-ports.ts';
import { silentLogger } from '../platform/logger.ts';
import { temporaryDirectory } from '../platform/temporary-directory.ts';
import type { WaitOptions } from '../platform/wait.ts';
import { Engine } from './engine.ts';
import { Lifetime } from './lifetime.ts';
import { type EngineOptions, invalidConfig } from './options.ts';

const MAX_NODES = 9;
const READY_TIMEOUT_MS = 30_000;

export interface LocalClusterOptions {
  /** How many nodes, with ids from 1. Three by default. */
  readonly nodes?: number;
  /** The client address of each node. By default, free ports on 127.0.0.1. */
  readonly listenClient?: readonly string[] | undefined;
  /** Given to every node. */
  readonly engine?: Omit<EngineOptions, 'id' | 'dataDir' | 'members' | `listen${string}`>;
}

/** Real engines in this process, on loopback and a temporary directory. */
export class LocalCluster implements AsyncDisposable {
  readonly #lifetime = new Lifetime(silentLogger);
  readonly #options = new Map<number, EngineOptions & { listenClient: string }>();
  readonly #engines = new Map<number, Engine>();

  /** Resolves when every node is ready. */
  static async start(options: LocalClusterOptions = {}): Promise<LocalCluster> {
    const cluster = new LocalCluster();
    try {
      await cluster.#plan(options);
      for (const id of cluster.#options.keys()) await cluster.restart(id);
      await cluster.leader();
      return cluster;
    } catch (error) {
      await cluster.stop();
      throw error;
    }
  }

  private constructor() {}

  /** Every node's engine in order of id, stopped ones included. */
  get engines(): Engine[] {
    return [...this.#engines.values()];
  }

  /** Every node's client address, for `connect`. */
  get endpoints(): string[] {
    return [...this.#options.values()].map(({ listenClient }) => listenClient);
  }

  /** An embedded client of a running node. */
  client(): Client {
    return this.#running()[0].client();
  }

  /** The leader's engine, once every running node is ready and follows it. */
  async leader({ signal, timeoutMs = READY_TIMEOUT_MS }: WaitOptions = {}): Promise<Engine> {
    for (;;) {
      const running = this.#running();
      const seen = await Promise.all(running.map((each) => each.waitReady({ signal, timeoutMs })));
      const leader = running.find(
        (each) => each.isLeader && seen.every(({ id }) => id === each.id),
      );
      if (leader) return leader;
    }
  }

  /** Stops a node if it runs, and starts it again on the same directory and ports. */
  async restart(id: number): Promise<Engine> {
    const options = this.#options.get(id);
    if (!options) throw new KeelsonError('INVALID_REQUEST', `The cluster has no node ${id}`);
    await this.#engines.get(id)?.stop();
    if (this.#lifetime.isEnding) throw new KeelsonError('CLOSED', 'The cluster has stopped');
    const engine = await Engine.start(options);
    this.#engines.set(id, engine);
    return engine;
  }

  /** Stops every node and removes the directory. Idempotent. */
  stop(): Promise<void> {
    return this.#lifetime.end();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  async #plan({ nodes = 3, listenClient, engine }: LocalClusterOptions): Promise<void> {
    if (!Number.isInteger(nodes) || nodes < 1 || nodes > MAX_NODES) {
      throw invalidConfig(`A local cluster has 1 to ${MAX_NODES} nodes, not ${nodes}`);
    }
    const directory = this.#lifetime.own(await temporaryDirectory());
    const reserve = async (): Promise<string> => this.#lifetime.own(await reserveAddress()).address;
    const members: Record<number, string> = {};
    for (let id = 1; id <= nodes; id++) {
      members[id] = await reserve();
      const address = listenClient?.[id - 1] ?? (await reserve());
      const dataDir = join(directory.path, `node-${id}`);
      this.#options.set(id, { ...engine, id, members, dataDir, listenClient: address });
    }
    this.#lifetime.own({
      close: async () =>
        void (await Promise.all(this.engines.map((each) => each.stop({ handOver: false })))),
    });
  }

  #running(): [Engine, ...Engine[]] {
    const [first, ...others] = this.engines.filter((engine) => !engine.isStopped);
    if (!first) throw new KeelsonError('CLOSED', 'No node of the cluster is running');
    return [first, ...others];
  }
}
