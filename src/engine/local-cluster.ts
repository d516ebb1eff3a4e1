import { join, resolve } from 'node:path';
import type { Controls } from '../api/console/local-console.ts';
import { KeelsonError } from '../base/errors.ts';
import type { WaitOptions } from '../base/wait.ts';
import type { Client } from '../client/client.ts';
import { checkOptions, type OptionNames } from '../client/option-names.ts';
import { type EngineOptions, invalidConfig } from '../config/schema.ts';
import type {
  AnyMachine,
  MachineOnEachNode,
  NodeOf,
} from '../framework/raft-node/machine-types.ts';
import { systemFiles } from '../platform/files/system-files.ts';
import { temporaryDirectory } from '../platform/files/temporary-directory.ts';
import { silentLogger } from '../platform/logger.ts';
import { systemPlatform } from '../platform/platform.ts';
import { isLocal } from '../platform/sockets/address.ts';
import { reserveAddress } from '../platform/sockets/free-ports.ts';
import { listen } from '../platform/sockets/listener.ts';
import { Lifetime } from '../server/lifetime.ts';
import type { NodeHandle } from '../server/node-handle.ts';
import { hasNoMachine, hasNoStore, machinesIn } from './cluster-machines.ts';
import { Engine } from './engine.ts';
import { LocalMember } from './local-member.ts';

export const MAX_LOCAL_NODES = 9;
const READY_TIMEOUT_MS = 30_000;

/** The options of `LocalCluster.start`. */
export interface LocalClusterOptions<Machine extends AnyMachine = never>
  extends Partial<MachineOnEachNode<Machine>> {
  /** How many nodes, with ids from 1. By default as many as `dataDir` holds, or else three. */
  readonly nodes?: number | undefined;
  /** Where the nodes keep their data, which is then never removed. By default a temporary directory. */
  readonly dataDir?: string | undefined;
  /** Keep the temporary directory when the cluster stops. */
  readonly retain?: boolean | undefined;
  /** Serve a console that can stop and isolate nodes: on this loopback address, or with `true` on a free port. */
  readonly console?: boolean | string | undefined;
  /** The client address of each node. By default, free ports on 127.0.0.1. */
  readonly listenClient?: readonly string[] | undefined;
  /** Given to every node. */
  readonly engine?: Omit<EngineOptions, 'id' | 'dataDir' | 'members' | `listen${string}`>;
}

const OPTIONS: OptionNames<LocalClusterOptions<AnyMachine>> = {
  nodes: true,
  dataDir: true,
  retain: true,
  console: true,
  listenClient: true,
  engine: true,
  stateMachine: true,
  codec: true,
  resultCodec: true,
};

/** An `Engine`, or with a state machine, a `RaftNode`. */
type LocalNodeOf<Machine extends AnyMachine> = [Machine] extends [never] ? Engine : NodeOf<Machine>;

/** Real nodes in this process, on loopback, which run the store or your own state machine. It is what `keelson dev` runs. */
export class LocalCluster<Machine extends AnyMachine = never> implements AsyncDisposable {
  /** Resolves if a node stops by itself, other than for having been removed. */
  readonly failed: Promise<KeelsonError>;
  readonly #lifetime = new Lifetime(silentLogger);
  readonly #members = new Map<number, LocalMember<Machine>>();
  #announceFailure: (failure: KeelsonError) => void = () => {};
  /** Restarts take turns, and the end of the cluster waits for them. */
  #restarts: Promise<unknown> = Promise.resolve();
  #dataDir = '';
  #consoleUrl: string | undefined;

  /** Resolves when every node is ready. */
  static async start<Machine extends AnyMachine = never>(
    options: LocalClusterOptions<Machine> = {},
  ): Promise<LocalCluster<Machine>> {
    checkOptions('LocalCluster.start', options, OPTIONS);
    const cluster = new LocalCluster<Machine>();
    try {
      await cluster.#plan(options);
      if (options.console) await cluster.#openConsole(options.console);
      for (const id of cluster.#members.keys()) await cluster.restart(id);
      await cluster.leader();
      return cluster;
    } catch (error) {
      await cluster.stop();
      throw error;
    }
  }

  private constructor() {
    this.failed = new Promise((resolve) => {
      this.#announceFailure = resolve;
    });
  }

  /** Every node in order of id, stopped ones included. */
  get engines(): LocalNodeOf<Machine>[] {
    return this.#nodes as LocalNodeOf<Machine>[];
  }

  /** Every node's client address, for `connect`. */
  get endpoints(): string[] {
    return [...this.#members.values()].map(({ address }) => address);
  }

  /** It holds a directory for each node: `node-1` and so on. */
  get dataDir(): string {
    return this.#dataDir;
  }

  /** With the option `console`, where to point a browser. */
  get consoleUrl(): string | undefined {
    return this.#consoleUrl;
  }

  /** An embedded client of a node that runs and is not isolated. */
  client(): Client {
    const [node] = this.#connected();
    if (!(node instanceof Engine)) throw hasNoStore();
    return node.client();
  }

  /** One node, as it was last started. */
  node(id: number): LocalNodeOf<Machine> {
    return this.#member(id).node as LocalNodeOf<Machine>;
  }

  /** The state machine that a node was last given, to look at. */
  stateMachine(id: number): Machine {
    const { stateMachine } = this.#member(id);
    if (!stateMachine) throw hasNoMachine();
    return stateMachine;
  }

  /** The leader, once every node that runs and is not isolated is ready and follows it. */
  async leader(options: WaitOptions = {}): Promise<LocalNodeOf<Machine>> {
    const { signal, timeoutMs = READY_TIMEOUT_MS } = options;
    for (;;) {
      const running = this.#connected();
      const seen = await Promise.all(running.map((each) => each.waitReady({ signal, timeoutMs })));
      const leader = running.find(
        (each) => each.isLeader && seen.every(({ id }) => id === each.id),
      );
      if (leader) return this.node(leader.id);
    }
  }

  /** Stops a node if it runs, and starts it again on the same directory and ports, no longer isolated. */
  async restart(id: number): Promise<LocalNodeOf<Machine>> {
    const member = this.#member(id);
    const restarted = this.#restarts.then(() => this.#restart(member));
    this.#restarts = restarted.catch(() => {});
    return (await restarted) as LocalNodeOf<Machine>;
  }

  /** Drops every message between a node and its peers. Its clients still reach it. */
  isolate(id: number): void {
    const member = this.#member(id);
    if (!member.isOnThisThread) {
      throw new KeelsonError('INVALID_REQUEST', 'A node on a worker thread cannot be isolated');
    }
    member.isIsolated = true;
  }

  /** Undoes `isolate`. */
  reconnect(id: number): void {
    this.#member(id).isIsolated = false;
  }

  /** Stops every node, and removes a temporary directory unless it is retained. Idempotent. */
  stop(): Promise<void> {
    return this.#lifetime.end();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  get #nodes(): NodeHandle[] {
    return [...this.#members.values()].flatMap(({ node }) => node ?? []);
  }

  async #plan(given: LocalClusterOptions<Machine>): Promise<void> {
    const { nodes: wanted, dataDir, retain, listenClient, engine } = given;
    const machines = machinesIn(given);
    const held = await nodesIn(dataDir);
    const nodes = wanted ?? (held || 3);
    if (!Number.isInteger(nodes) || nodes < 1 || nodes > MAX_LOCAL_NODES) {
      throw invalidConfig(`A local cluster has 1 to ${MAX_LOCAL_NODES} nodes, not ${nodes}`);
    }
    if (held > 0 && held !== nodes) {
      throw new KeelsonError(
        'DIRECTORY_MISMATCH',
        `${dataDir} holds a cluster of ${held}, not ${nodes}; leave out the number of nodes, or name another directory`,
      );
    }
    if (dataDir === undefined) {
      const directory = await temporaryDirectory();
      if (!retain) this.#lifetime.own(directory);
      this.#dataDir = directory.path;
    } else {
      this.#dataDir = resolve(dataDir);
    }

    const reserve = async (): Promise<string> => this.#lifetime.own(await reserveAddress()).address;
    const members: Record<number, string> = {};
    for (let id = 1; id <= nodes; id++) {
      members[id] = await reserve();
      const options = {
        // A variable that is meant for one node, such as KEELSON_ID, would break all the others.
        environment: {},
        ...engine,
        id,
        members,
        dataDir: join(this.#dataDir, `node-${id}`),
        listenClient: listenClient?.[id - 1] ?? (await reserve()),
      };
      this.#members.set(id, new LocalMember(options, machines));
    }
    this.#lifetime.own({
      close: async () => {
        await this.#restarts;
        await Promise.all(this.#nodes.map((each) => each.stop({ handOver: false })));
      },
    });
  }

  async #restart(member: LocalMember<Machine>): Promise<NodeHandle> {
    await member.node?.stop();
    if (this.#lifetime.isEnding) throw new KeelsonError('CLOSED', 'The cluster has stopped');
    const node = await member.start();
    void node.stopped.then((failure) => {
      if (failure && failure.code !== 'REMOVED') this.#announceFailure(failure);
    });
    return node;
  }

  async #openConsole(wanted: true | string): Promise<void> {
    const address = wanted === true ? '127.0.0.1:0' : wanted;
    if (!isLocal(address)) {
      throw invalidConfig(
        `The console can stop nodes, so it listens on loopback, not on ${address}`,
      );
    }
    const { LocalConsole } = await import('../api/console/local-console.ts');
    const listener = this.#lifetime.own(await listen(address, silentLogger));
    const controls: Controls = {
      nodes: () =>
        [...this.#members].map(([id, member]) => ({
          id,
          address: member.address,
          state: member.state,
          isLeader: member.node?.isLeader ?? false,
        })),
      act: async (id, action) =>
        // With no handover, so that there is an election to watch.
        action === 'stop' ? this.#member(id).node?.stop({ handOver: false }) : this[action](id),
    };
    this.#lifetime.own(new LocalConsole(listener, controls, systemPlatform));
    this.#consoleUrl = `http://${listener.address}/`;
  }

  #member(id: number): LocalMember<Machine> {
    const member = this.#members.get(id);
    if (!member) throw new KeelsonError('INVALID_REQUEST', `The cluster has no node ${id}`);
    return member;
  }

  #connected(): [NodeHandle, ...NodeHandle[]] {
    const [first, ...others] = this.#nodes.filter(({ id }) => this.#member(id).state === 'running');
    if (!first)
      throw new KeelsonError('CLOSED', 'Every node of the cluster is stopped or isolated');
    return [first, ...others];
  }
}

/** How many nodes an earlier local cluster has left in a directory. */
export async function nodesIn(dataDir: string | undefined): Promise<number> {
  const names = dataDir === undefined ? [] : await systemFiles.list(dataDir).catch(() => []);
  return Math.max(0, ...names.flatMap((name) => /^node-(\d)$/.exec(name)?.[1] ?? []).map(Number));
}
