import { setTimeout as sleep } from 'node:timers/promises';
import { type Client, connect } from '../../src/client/index.ts';
import { act } from '../../src/testing/workloads/actor.ts';
import { SHARDED_WORKLOADS, STORE_WORKLOADS } from '../../src/testing/workloads/index.ts';
import type { ClientProcess, WorkloadRun } from '../../src/testing/workloads/workload.ts';
import type { Dice } from '../../src/testing/world/seeded-random.ts';
import type { Fleet } from './fleet.ts';
import { clientAddressOf } from './server.ts';
import type { StatusMonitor } from './status-monitor.ts';

/** Sessions are short enough for a fault to end them. */
const CLIENT_OPTIONS = { timeoutMs: 3000, sessionTtlMs: 3000 };
/** The mean time between two steps of one client, and between two looks at one node. */
const [REST_MS, MONITOR_REST_MS] = [30, 100];

export interface ClientsSetup {
  readonly dice: Dice;
  readonly fleet: Fleet;
  readonly isSharded: boolean;
  readonly monitor: StatusMonitor;
  /** Aborts when the clients are to stop. */
  readonly ending: AbortSignal;
  count(what: string): void;
  fail(error: unknown): void;
}

interface ClientLoop {
  /** What its steps are counted as. */
  readonly name: string;
  readonly restMs: number;
  /** The node that it stays with. By default it follows the leader. */
  readonly node?: number;
  step(client: Client, process: ClientProcess): Promise<void> | undefined;
}

/** The clients of one run. Some follow the leader, and each node has three that stay with it. */
export class Clients {
  readonly runs: readonly WorkloadRun<Client>[];
  readonly #setup: ClientsSetup;
  readonly #open = new Set<Client>();
  readonly #acting: Promise<void>[] = [];

  constructor(setup: ClientsSetup) {
    this.#setup = setup;
    const workloads = setup.isSharded ? SHARDED_WORKLOADS : STORE_WORKLOADS;
    this.runs = workloads.map((workload) =>
      workload.begin({
        dice: setup.dice.fork(),
        maxDrift: 0,
        wallClocksStep: false,
        nowMs: () => Date.now(),
        sleep: (durationMs) => sleep(durationMs),
        note: () => {},
        reach: setup.count,
      }),
    );
  }

  addLeaderFollowing(): void {
    this.#runLoop(this.#writer());
  }

  addFor(node: number): void {
    const { dice, monitor } = this.#setup;
    const readable = this.runs.filter((run) => run.read);
    this.#runLoop({ ...this.#writer(), node });
    this.#runLoop({
      name: 'call',
      restMs: REST_MS,
      node,
      step: (...given) => dice.pick(readable).read?.(...given),
    });
    this.#runLoop({
      name: 'status',
      restMs: MONITOR_REST_MS,
      node,
      step: (client) => monitor.ask(client),
    });
  }

  /** A client for one piece of work: of one node, or else of whichever leads. */
  async withOperator<Value>(
    use: (client: Client) => Promise<Value>,
    { node, timeoutMs = CLIENT_OPTIONS.timeoutMs }: { node?: number; timeoutMs?: number } = {},
  ): Promise<Value> {
    const client = await this.#connect(node, timeoutMs);
    try {
      return await use(client);
    } finally {
      await this.#close(client);
    }
  }

  /** Resolves once each has ended the step that it was in. Their sessions and watchers go on. */
  async stopped(): Promise<void> {
    for (const acting of this.#acting) await acting;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#open].map((client) => this.#close(client)));
  }

  #writer(): ClientLoop {
    const { dice } = this.#setup;
    return {
      name: 'call',
      restMs: REST_MS,
      step: (...given) => dice.pick(this.runs).step(...given),
    };
  }

  #runLoop({ name, restMs, node, step }: ClientLoop): void {
    const { count, dice, ending, fail, fleet } = this.#setup;
    const process: ClientProcess = {
      get isGone(): boolean {
        return node !== undefined && !fleet.servers.has(node);
      },
      sleep: (durationMs) => sleep(durationMs),
    };
    let client: Client | undefined;
    const acting = act({
      step: async () => {
        client ??= await this.#connect(node, CLIENT_OPTIONS.timeoutMs);
        await step(client, process);
      },
      rest: () => sleep(2 * dice.random() * restMs),
      isOver: () => ending.aborted || process.isGone,
      stepped: (code) => count(code ? `${name} failed: ${code}` : `${name} succeeded`),
    });
    this.#acting.push(
      acting.then(() => (process.isGone && client ? this.#close(client) : undefined)).catch(fail),
    );
  }

  async #connect(node: number | undefined, timeoutMs: number): Promise<Client> {
    const { dice, fleet } = this.#setup;
    const followLeader = node === undefined;
    const readFrom = followLeader && dice.chance(0.5) ? 'any' : 'leader';
    const endpoints = (followLeader ? fleet.ids : [node]).map(clientAddressOf);
    const client = await connect(endpoints, {
      ...CLIENT_OPTIONS,
      timeoutMs,
      followLeader,
      readFrom,
    });
    this.#open.add(client);
    return client;
  }

  #close(client: Client): Promise<void> {
    this.#open.delete(client);
    return client.close();
  }
}
