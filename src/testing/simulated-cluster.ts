import { KeelsonError } from '../base/errors.ts';
import { DEFAULT_TIMEOUT_MS } from '../base/wait.ts';
import type { Bytes } from '../client/arguments.ts';
import type { Client, ClientOptions, PutResult } from '../client/index.ts';
import { type EngineOptions, invalidConfig } from '../config/schema.ts';
import { hasNoMachine, hasNoStore, machinesIn } from '../engine/cluster-machines.ts';
import type {
  AnyMachine,
  MachineOnEachNode,
  NodeOf,
} from '../framework/raft-node/machine-types.ts';
import { DEFAULT_RAFT_OPTIONS } from '../raft/options.ts';
import { majorityOf } from '../raft/quorum.ts';
import type { Envelope, MemoryNetwork } from './memory-network.ts';
import { type Machine as Host, peerAddressOf } from './simulator/cluster/machine.ts';
import { World } from './simulator/cluster/world.ts';
import {
  type MachineUnderTest,
  type ScriptedNode,
  scriptedMachines,
} from './simulator/subjects/machine-subject.ts';
import { storeSubject } from './simulator/subjects/store-subject.ts';
import { formatLine } from './simulator/trace.ts';

const MAX_NODES = 9;
/** No wait lets more simulated time pass than this. */
const WAIT_LIMIT_MS = 60_000;

/** The options of `SimulatedCluster.start`. */
export interface SimulatedClusterOptions<Machine extends AnyMachine = never>
  extends Partial<MachineOnEachNode<Machine>>,
    Pick<MachineUnderTest<Machine>, 'fingerprint'> {
  /** How many nodes, with ids from 1. Three by default. */
  readonly nodes?: number;
  /** Decides all that is random. 1 by default. */
  readonly seed?: number;
  /** How long each message takes. 1 by default. */
  readonly latencyMs?: number;
  /** A fixed election timeout for each node, in order of id. The shortest wins the first election. */
  readonly electionTimeoutsMs?: readonly number[];
  /** Given to every node. */
  readonly engine?: Omit<
    EngineOptions,
    'id' | 'dataDir' | 'members' | 'logger' | 'transport' | `listen${string}`
  >;
}

/**
 * Real nodes on a simulated clock, network and disk, which run the store or your own state machine.
 * Time passes only while one of its methods is awaited. That method throws if a node breaks one of
 * Raft's safety rules meanwhile, or if two replicas come to differ.
 */
export class SimulatedCluster<Machine extends AnyMachine = never> {
  /** @internal */
  readonly world: World<Client | ScriptedNode<Machine>>;
  readonly #runsStore: boolean;

  /** Resolves once every node has started. There is no leader yet, unless there is only one node. */
  static async start<Machine extends AnyMachine = never>(
    options: SimulatedClusterOptions<Machine> = {},
  ): Promise<SimulatedCluster<Machine>> {
    const cluster = new SimulatedCluster(options);
    for (const machine of cluster.world.machines.values()) machine.start();
    for (const id of cluster.world.machines.keys()) await cluster.#started(id);
    return cluster;
  }

  private constructor(options: SimulatedClusterOptions<Machine>) {
    const { seed = 1, latencyMs = 1, electionTimeoutsMs: fixedMs, engine } = options;
    const { nodes = fixedMs?.length ?? 3 } = options;
    if (!Number.isInteger(nodes) || nodes < 1 || nodes > MAX_NODES) {
      throw invalidConfig(`A simulated cluster has 1 to ${MAX_NODES} nodes, not ${nodes}`);
    }
    if (fixedMs && fixedMs.length !== nodes) {
      throw invalidConfig(`Option electionTimeoutsMs needs a number for each of ${nodes} nodes`);
    }
    checkDuration('latencyMs', latencyMs);
    const machines = machinesIn(options);
    this.#runsStore = machines === undefined;
    const program = machines
      ? scriptedMachines(machines, (error) => this.world.fail(error))
      : storeSubject;
    this.world = new World<Client | ScriptedNode<Machine>>(program, {
      seed,
      latencyMs: () => latencyMs,
      encodesMessages: false,
      tracesMessages: false,
    });

    const ids = Array.from({ length: nodes }, (_, slot) => slot + 1);
    const members = Object.fromEntries(ids.map((id) => [id, peerAddressOf(id)]));
    const leastMs = fixedMs ? Math.min(...fixedMs) : engine?.electionTimeoutMs;
    const electionTimeoutMs = leastMs ?? DEFAULT_RAFT_OPTIONS.electionTimeoutMs;
    for (const id of ids) {
      const ownMs = fixedMs?.[id - 1];
      this.world.addMachine(id, {
        options: { ...engine, members, electionTimeoutMs },
        instrumentation: ownMs ? { electionRandom: () => ownMs / electionTimeoutMs - 1 } : {},
      });
    }
  }

  /** For observing, dropping and delaying messages, and cutting single links. */
  get network(): MemoryNetwork {
    return this.world.network;
  }

  /** The simulated time since the start. */
  get nowMs(): number {
    return this.world.timeline.nowMs;
  }

  /** The id of the running node that leads the latest term, if any does. */
  get leader(): number | undefined {
    return this.world.leaders()[0];
  }

  /** How many running nodes believe that they lead. One that is cut off believes it for a while. */
  get leaderCount(): number {
    return this.world.leaders().length;
  }

  /** How many voters make a majority. */
  get quorumSize(): number {
    const voters = this.world.machines.get(this.leader ?? 0)?.process?.raft()?.membership.voters;
    return majorityOf(voters?.length ?? this.world.machines.size);
  }

  /** The messages that are on their way, oldest first. */
  get pendingMessages(): Envelope[] {
    return this.network.pending;
  }

  /** Starts, crashes, elections and what the nodes logged, a line each. */
  get trace(): string {
    return this.world.trace.lines.map(formatLine).join('\n');
  }

  /** Lets time pass. */
  async tick(durationMs = 1): Promise<void> {
    checkDuration('The time to tick', durationMs);
    await this.world.run(durationMs);
  }

  /** Lets time pass until `condition` holds. Fails after a simulated minute. */
  async tickUntil(condition: () => boolean): Promise<void> {
    if (!(await this.world.run(WAIT_LIMIT_MS, condition))) throw late(`${condition} did not hold`);
  }

  /** Lets time pass until a call ends, and gives its outcome. Fails after a simulated minute. */
  run<Value>(call: Promise<Value>): Promise<Value> {
    return this.world.finish(call, WAIT_LIMIT_MS, () => late('The call did not end'));
  }

  /** Lets time pass until exactly one node believes that it leads, and gives its id. */
  async waitForLeader(): Promise<number> {
    if (await this.world.run(WAIT_LIMIT_MS, () => this.leaderCount === 1)) return this.leader ?? 0;
    throw late('No single leader emerged');
  }

  /** Writes a key through the leader, and lets time pass until the write is committed. */
  async propose(key: Bytes, value: Bytes): Promise<PutResult> {
    return this.run(this.client(await this.waitForLeader()).put(key, value));
  }

  /** A client inside a running node. Pass its calls to `run`. They never end if the node crashes. */
  client(id: number, options: Pick<ClientOptions, 'timeoutMs'> = {}): Client {
    if (!this.#runsStore) throw hasNoStore();
    return this.#inside(id, options.timeoutMs) as Client;
  }

  /** With `stateMachine`, a running node. Pass its calls to `run`. Each start makes a new one. */
  node(id: number): NodeOf<Machine> {
    return this.#scripted(id).node;
  }

  /** The state machine that a running node was given, to look at. */
  stateMachine(id: number): Machine {
    return this.#scripted(id).stateMachine;
  }

  /** Cuts every link between two sides. Nodes that are not named form one more side. */
  partition(...sides: readonly (readonly number[])[]): void {
    const named = sides.flat().map((id) => this.machine(id).id);
    const others = [...this.world.machines.keys()].filter((id) => !named.includes(id));
    this.network.partition(...sides, others);
  }

  /** Mends every link. */
  heal(): void {
    this.network.heal();
  }

  /** Cuts a node's power. Of what it had not flushed, the seed decides what is kept. */
  crash(id: number): void {
    this.machine(id).losePower();
  }

  /** Starts a node again from its disk. One that is running is killed first. */
  async restart(id: number): Promise<void> {
    this.machine(id).kill();
    this.machine(id).start();
    await this.#started(id);
  }

  /** Starts one more node, which joins through the others, and gives its id once it runs. */
  async join(role: 'voter' | 'replica' = 'voter'): Promise<number> {
    const others = [...this.world.machines.values()];
    const id = others.length + 1;
    const { options } = this.machine(1).setup;
    const join = others.map(({ peerAddress }) => peerAddress);
    const joining = { members: undefined, listenPeer: peerAddressOf(id), join, role };
    this.world.addMachine(id, { options: { ...options, ...joining } }).start();
    await this.#started(id);
    return id;
  }

  /** @internal */
  machine(id: number): Host<Client | ScriptedNode<Machine>> {
    const machine = this.world.machines.get(id);
    if (!machine) throw new KeelsonError('INVALID_REQUEST', `The cluster has no node ${id}`);
    return machine;
  }

  #inside(id: number, timeoutMs = DEFAULT_TIMEOUT_MS): Client | ScriptedNode<Machine> {
    const { process, failure } = this.machine(id);
    if (process?.instance) return process.instance.client(timeoutMs);
    throw new KeelsonError(
      'CLOSED',
      `Node ${id} is not running${failure ? `: ${failure.message}` : ''}`,
    );
  }

  #scripted(id: number): ScriptedNode<Machine> {
    if (this.#runsStore) throw hasNoMachine();
    return this.#inside(id) as ScriptedNode<Machine>;
  }

  async #started(id: number): Promise<void> {
    const machine = this.machine(id);
    await this.tickUntil(() => !machine.process || machine.process.instance !== undefined);
    if (machine.failure) throw machine.failure;
  }
}

function checkDuration(name: string, durationMs: number): void {
  if (Number.isFinite(durationMs) && durationMs >= 0) return;
  throw new KeelsonError('INVALID_REQUEST', `${name} must be 0 or more, not ${durationMs}`);
}

function late(problem: string): KeelsonError {
  const limit = `${WAIT_LIMIT_MS} ms of simulated time`;
  return new KeelsonError('CLUSTER_UNAVAILABLE', `${problem} within ${limit}`);
}
