import type { KeelsonError } from '../../platform/errors.ts';
import type { NodeId } from '../../raft/entry.ts';
import { toViolation, Violation } from '../violation.ts';
import { isExpectedFailure } from '../workloads/actor.ts';
import { Dice } from '../world/seeded-random.ts';
import { Clients } from './clients.ts';
import { type Machine, peerAddressOf } from './machine.ts';
import { drawPlan, type Plan } from './plan.ts';
import { SimulatedStage } from './stage.ts';
import type { Subject } from './subject.ts';
import { describeFields, type Trace } from './trace.ts';
import { World } from './world.ts';

/** How long a healed cluster may take over each stage of showing that it works. */
const RECOVERY_LIMIT_MS = 60_000;

export interface SeedResult {
  readonly seed: number;
  readonly violation: Violation | undefined;
  readonly trace: Trace;
}

/** Runs one seed: faults under a workload, then healing, progress and the last checks. */
export async function runSeed<Client>(
  subject: Subject<Client>,
  seed: number,
  { tracesMessages = false }: { readonly tracesMessages?: boolean } = {},
): Promise<SeedResult> {
  const dice = new Dice(seed);
  const plan = drawPlan(dice);
  const world = new World(subject, {
    seed: dice.integer(0, 2 ** 32),
    latencyMs: () => dice.spread(0.1, plan.maxLatencyMs),
    encodesMessages: plan.encodesMessages,
    tracesMessages,
  });
  const onUnhandled = (error: unknown): void => world.fail(error);
  process.on('unhandledRejection', onUnhandled);
  const violation = await new Simulation(world, plan).run().then(() => undefined, toViolation);
  process.off('unhandledRejection', onUnhandled);
  return { seed, violation, trace: world.trace };
}

class Simulation<Client> {
  readonly #world: World<Client>;
  readonly #plan: Plan;
  readonly #stage: SimulatedStage;
  readonly #clients: Clients<Client>;

  constructor(world: World<Client>, plan: Plan) {
    const { faults, ...shape } = plan;
    world.trace.note(`plan: ${describeFields(shape)}`);
    world.trace.note(`faults: ${faults.map(({ name }) => name).join(', ')}`);
    this.#world = world;
    this.#plan = plan;
    this.#stage = new SimulatedStage(world as World<unknown>, plan.options.electionTimeoutMs);
    this.#clients = new Clients(world, plan);
    world.listener = {
      started: (_, process) => this.#clients.addEmbedded(process),
      exited: (machine) => this.#supervise(machine),
    };
  }

  async run(): Promise<void> {
    const world = this.#world;
    this.#found();
    for (let count = 0; count < this.#plan.remoteClients; count++) this.#clients.addRemote();
    const faults = this.#strike();
    await world.run(this.#plan.durationMs);

    world.trace.note('the faults heal');
    this.#stage.end();
    await this.#within('The faults did not end', faults);
    for (const machine of world.machines.values()) this.#heal(machine);
    this.#clients.stop();
    if (!(await world.run(RECOVERY_LIMIT_MS, () => this.#clients.haveStopped))) {
      throw new Violation('calls end by their deadline', 'A client is still waiting');
    }
    for (const id of this.#stage.nodes) {
      const probe = this.#persist(
        () => id,
        (client) => world.subject.probe(client),
      );
      await this.#within(`Node ${id} did not come to serve calls`, probe);
    }
    for (const run of this.#clients.runs) {
      const verdict = this.#persist(
        () => this.#stage.leader(),
        (client) => run.verify(client),
      );
      await this.#within('The last reads were not answered', verdict);
    }
  }

  #found(): void {
    const { dice } = this.#world;
    const { nodes, options, limits, maxDrift, maxFlushMs } = this.#plan;
    const ids = Array.from({ length: nodes }, (_, slot) => slot + 1);
    const members = Object.fromEntries(ids.map((id) => [id, peerAddressOf(id)]));
    for (const id of ids) {
      const machine = this.#world.addMachine(id, {
        options: { ...options, members },
        clockRate: 1 + maxDrift * dice.pick([-1, 1, 2 * dice.random() - 1]),
        instruments: { options: limits },
      });
      machine.disk.latencyMs = (operation): number =>
        dice.spread(0.02, operation === 'flush' ? maxFlushMs : 0.2);
      machine.start();
    }
  }

  async #strike(): Promise<void> {
    const [stage, world] = [this.#stage, this.#world];
    const strikes: Promise<void>[] = [];
    for (;;) {
      await stage.sleep(2 * stage.dice.random() * this.#plan.calmMs);
      if (stage.isOver) break;
      const fault = stage.dice.pick(this.#plan.faults);
      world.trace.reach(`fault: ${fault.name}`);
      strikes.push(fault.strike(stage).catch((error) => world.fail(error)));
    }
    await Promise.all(strikes);
  }

  #heal(machine: Machine<Client>): void {
    machine.disk.heal();
    machine.start();
  }

  /** Starts a node again, as a service manager would, if it had a reason to stop. */
  #supervise(machine: Machine<Client>): void {
    const { dice, timeline, trace } = this.#world;
    const { id, failure } = machine;
    if (failure && !isExcused(failure, machine)) {
      const detail = `Node ${id} stopped with ${failure.code}: ${failure.message}`;
      this.#world.fail(new Violation('a node stops only for a failed disk', detail));
      return;
    }
    if (failure) trace.reach(`node stopped: ${failure.code}`);
    if (failure?.code === 'DATA_CORRUPTION') machine.undoDamage();
    timeline.after(dice.spread(20, 1000), () => machine.start());
  }

  /** Tries `work` on a node until it gets through. */
  async #persist(
    choose: () => NodeId | undefined,
    work: (client: Client) => Promise<void>,
  ): Promise<void> {
    const { electionTimeoutMs } = this.#plan.options;
    for (; ; await this.#world.sleep(electionTimeoutMs / 4)) {
      const id = choose() ?? 0;
      const client = this.#world.machines.get(id)?.process?.instance?.client(4 * electionTimeoutMs);
      try {
        if (client) return await work(client);
      } catch (error) {
        if (!isExpectedFailure(error)) throw error;
        // With forwarding off, naming the leader is all the service that a follower gives.
        if (error.code === 'NOT_LEADER' && id !== this.#stage.leader() && choose() === id) return;
      }
    }
  }

  #within(problem: string, work: Promise<void>): Promise<void> {
    const detail = `${problem} within ${RECOVERY_LIMIT_MS} ms`;
    const late = (): Violation => new Violation('progress once healed', detail);
    return this.#world.finish(work, RECOVERY_LIMIT_MS, late);
  }
}

function isExcused(
  { code, message }: KeelsonError,
  { isDamaged }: { isDamaged: boolean },
): boolean {
  if (code === 'DATA_CORRUPTION') return isDamaged;
  return code === 'DISK_FULL' || (code === 'STORAGE_IO_ERROR' && message.includes('EIO'));
}
