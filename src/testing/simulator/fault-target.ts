import type { NodeId } from '../../protocol/ids.ts';
import type { Fault, FaultTarget, Link, MemberAction } from '../faults/fault.ts';
import { outcomeOfChange } from '../faults/membership.ts';
import type { Dice } from '../world/seeded-random.ts';
import type { Fleet, FleetPlan } from './cluster/fleet.ts';
import type { Machine } from './cluster/machine.ts';
import type { World } from './cluster/world.ts';

/** How many election timeouts a fault waits for its moment. */
const WAIT_ELECTION_TIMEOUTS = 5;

export type SimulatedFault = Fault<SimulatedTarget>;

export interface FaultPlan extends FleetPlan {
  readonly faults: readonly SimulatedFault[];
  /** The mean time between two faults. */
  readonly faultIntervalMs: number;
}

interface TargetSetup {
  readonly world: World<unknown>;
  readonly fleet: Fleet<unknown>;
  readonly plan: FaultPlan;
}

/** The simulated world, as faults see it. */
export class SimulatedTarget implements FaultTarget {
  readonly world: World<unknown>;
  readonly fleet: Fleet<unknown>;
  readonly dice: Dice;
  readonly electionTimeoutMs: number;
  readonly #plan: FaultPlan;
  readonly #sleepers = new Set<() => void>();
  #isOver = false;

  constructor({ world, fleet, plan }: TargetSetup) {
    this.fleet = fleet;
    this.world = world;
    this.dice = world.dice.fork();
    this.electionTimeoutMs = plan.options.electionTimeoutMs;
    this.#plan = plan;
  }

  get nodes(): NodeId[] {
    return this.fleet.machines.map(({ id }) => id);
  }

  get isOver(): boolean {
    return this.#isOver;
  }

  /** Resolves once `end` has been called, and each fault has ended. */
  async injectFaults(): Promise<void> {
    const [{ dice, world }, { faultIntervalMs, faults }] = [this, this.#plan];
    const injected: Promise<void>[] = [];
    for (;;) {
      await this.sleep(2 * dice.random() * faultIntervalMs);
      if (this.#isOver) break;
      const fault = dice.pick(faults);
      world.trace.reach(`fault: ${fault.name}`);
      injected.push(fault.inject(this).catch((error) => world.fail(error)));
    }
    await Promise.all(injected);
  }

  /** Hurries every fault to its end. */
  end(): void {
    this.#isOver = true;
    for (const wake of this.#sleepers) wake();
  }

  machine(id: NodeId): Machine<unknown> {
    return this.world.machines.get(id) as Machine<unknown>;
  }

  leader(): NodeId | undefined {
    return this.world.leaders()[0];
  }

  sleep(durationMs: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        this.#sleepers.delete(wake);
        resolve();
      };
      this.#sleepers.add(wake);
      this.world.timeline.after(this.#isOver ? 0 : durationMs, wake);
    });
  }

  /** Resolves with the next node to reach `path`, at that very moment, if one does soon. */
  next(path: string): Promise<NodeId | undefined> {
    return new Promise((resolve) => {
      const finish = (id?: NodeId): void => {
        stopListening();
        resolve(id);
      };
      const stopListening = this.world.trace.onReach(path, finish);
      void this.sleep(WAIT_ELECTION_TIMEOUTS * this.electionTimeoutMs).then(() => finish());
    });
  }

  note(text: string): void {
    this.world.trace.note(text);
  }

  async cut(links: readonly Link[]): Promise<() => Promise<void>> {
    const mend = this.world.network.cutLinks(links);
    return async () => mend();
  }

  async kill(id: NodeId): Promise<void> {
    this.machine(id).kill();
  }

  async start(id: NodeId): Promise<void> {
    this.machine(id).start();
  }

  async stop(id: NodeId): Promise<void> {
    this.machine(id).stop();
  }

  async join(role: 'voter' | 'replica'): Promise<void> {
    if (!this.#isOver) this.fleet.join(role);
  }

  async change(action: MemberAction, id: NodeId): Promise<void> {
    const { id: through, process } = this.dice.pick(this.fleet.machines);
    if (!process?.instance || process.clock.isPaused) return;
    if (action === 'remove' || action === 'demote') this.fleet.markLeaving(id);
    this.note(`${through} is asked: ${action} ${id}`);
    const timeoutMs = WAIT_ELECTION_TIMEOUTS * this.electionTimeoutMs;
    const change = process.instance.changes[action]?.(id, { timeoutMs }) ?? Promise.resolve();
    const outcome = await outcomeOfChange(process.whileAlive(change));
    this.note(`${action} ${id} -> ${outcome}`);
    this.world.trace.reach(`${action}: ${outcome}`);
  }

  pause(id: NodeId): void {
    this.note(`${id} is paused`);
    this.machine(id).process?.clock.pause();
  }

  resume(id: NodeId): void {
    this.note(`${id} resumes`);
    this.machine(id).process?.clock.resume();
  }
}
