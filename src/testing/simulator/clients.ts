import { silentLogger } from '../../platform/logger.ts';
import { act } from '../workloads/actor.ts';
import type { WorkloadRun } from '../workloads/workload.ts';
import { ProcessClock } from '../world/process-clock.ts';
import type { Dice } from '../world/seeded-random.ts';
import type { NodeProcess } from './node-process.ts';
import type { Plan } from './plan.ts';
import type { World } from './world.ts';

/** The clients of one run: some outside the cluster, and a writer and a reader in each node. */
export class Clients<Client> {
  readonly runs: readonly WorkloadRun<Client>[];
  readonly #world: World<Client>;
  readonly #plan: Plan;
  readonly #dice: Dice;
  /** The process of each client that has not ended. */
  readonly #acting = new Set<{ readonly clock: ProcessClock }>();
  #isOver = false;

  constructor(world: World<Client>, plan: Plan) {
    const { subject, trace } = world;
    const dice = world.dice.fork();
    const chosen = dice.shuffled(subject.workloads).slice(0, dice.integer(1, 3));
    trace.note(`workloads: ${chosen.map(({ name }) => name).join(', ')}`);
    this.runs = chosen.map((workload) =>
      workload.begin({
        dice: dice.fork(),
        sleep: (durationMs) => world.sleep(durationMs),
        note: (text) => trace.note(text, 'call'),
        reach: (path) => trace.reach(path),
      }),
    );
    this.#world = world;
    this.#plan = plan;
    this.#dice = dice;
  }

  get haveStopped(): boolean {
    return [...this.#acting].every(({ clock }) => clock.isDead);
  }

  /** Each client ends after the step that it is in. */
  stop(): void {
    this.#isOver = true;
  }

  addRemote(): void {
    const { machines, pipes, subject, timeline } = this.#world;
    const clock = new ProcessClock(timeline);
    const client = subject.connect?.({
      platform: { clock, random: this.#dice.fork().random, logger: silentLogger },
      dial: pipes.dialer(clock),
      endpoints: this.#dice.shuffled([...machines.values()].map((each) => each.clientAddress)),
      followLeader: this.#dice.chance(0.7),
      timeoutMs: this.#drawTimeoutMs(),
    });
    if (client) this.#act(clock, () => this.#dice.pick(this.runs).step(client));
  }

  /** They pause and die with their node. */
  addEmbedded({ clock, instance }: NodeProcess<Client>): void {
    if (!instance) return;
    const writer = instance.client(this.#drawTimeoutMs());
    const reader = instance.client(this.#drawTimeoutMs());
    this.#act(clock, () => this.#dice.pick(this.runs).step(writer));
    const readable = this.runs.filter((run) => run.read);
    if (readable.length > 0) this.#act(clock, async () => this.#dice.pick(readable).read?.(reader));
  }

  #act(clock: ProcessClock, step: () => Promise<void>): void {
    const { trace } = this.#world;
    const actor = { clock };
    this.#acting.add(actor);
    const restMs = (): number => 2 * this.#dice.random() * this.#plan.restMs;
    act({
      step,
      rest: () => new Promise((resolve) => clock.after(restMs(), resolve)),
      isOver: () => this.#isOver,
      stepped: (failure) => trace.reach(failure ? `call failed: ${failure}` : 'call succeeded'),
    }).then(
      () => this.#acting.delete(actor),
      (error) => this.#world.fail(error),
    );
  }

  #drawTimeoutMs(): number {
    return this.#plan.options.electionTimeoutMs * this.#dice.spread(0.5, 10);
  }
}
