import { sleep } from '../../platform/clock.ts';
import { silentLogger } from '../../platform/logger.ts';
import { wallClockStep } from '../faults/machines.ts';
import { act } from '../workloads/actor.ts';
import type { ClientProcess, WorkloadRun } from '../workloads/workload.ts';
import { ProcessClock } from '../world/process-clock.ts';
import type { Dice } from '../world/seeded-random.ts';
import { etcdWatchAddressOf } from './cluster/etcd-front.ts';
import { MAX_JOINS } from './cluster/fleet.ts';
import { clientAddressOf } from './cluster/machine.ts';
import type { NodeProcess } from './cluster/node-process.ts';
import type { World } from './cluster/world.ts';
import type { Plan } from './plan.ts';
import type { Subject } from './subjects/subject.ts';

/** The clients of one run: some outside the cluster, and a writer and a reader in each node. */
export class Clients<Client> {
  readonly runs: readonly WorkloadRun<Client>[];
  readonly #world: World<Client>;
  readonly #subject: Subject<Client>;
  readonly #plan: Plan;
  readonly #dice: Dice;
  /** The process of each client that has not ended. */
  readonly #acting = new Set<{ readonly clock: ProcessClock }>();
  #isOver = false;

  constructor(world: World<Client>, subject: Subject<Client>, plan: Plan) {
    const { trace } = world;
    const dice = world.dice.fork();
    const drawn = dice.shuffled(subject.workloads).slice(0, dice.integer(1, 3));
    const chosen = drawn[0]?.runsAlone ? [drawn[0]] : drawn.filter(({ runsAlone }) => !runsAlone);
    trace.note(`workloads: ${chosen.map(({ name }) => name).join(', ')}`);
    const { historyBytes, historyMs, maxClusterVersion } = plan.options;
    const hasByteLimit = historyBytes !== undefined;
    this.runs = chosen.map((workload) =>
      workload.begin({
        dice: dice.fork(),
        maxDrift: plan.maxDrift,
        wallClocksStep: plan.faults.includes(wallClockStep),
        history: historyMs === undefined ? undefined : { durationMs: historyMs, hasByteLimit },
        keepsHistory: historyMs === undefined && !hasByteLimit,
        holdsVersion: maxClusterVersion !== undefined,
        nowMs: () => world.timeline.nowMs,
        sleep: (durationMs) => world.sleep(durationMs),
        note: (text) => trace.note(text, 'call'),
        reach: (path) => trace.reach(path),
        dialEtcdWatch: () => {
          const { clientAddress } = dice.pick([...world.machines.values()]);
          return world.pipes.dialer(new ProcessClock(world.timeline))(
            etcdWatchAddressOf(clientAddress),
          );
        },
      }),
    );
    this.#world = world;
    this.#subject = subject;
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
    const { pipes, timeline } = this.#world;
    const clock = new ProcessClock(timeline);
    const addresses = Array.from({ length: this.#plan.nodes + MAX_JOINS }, (_, slot) =>
      clientAddressOf(slot + 1),
    );
    const client = this.#subject.connect?.({
      platform: { clock, random: this.#dice.fork().random, logger: silentLogger },
      dial: pipes.dialer(clock),
      endpoints: this.#dice.shuffled(addresses),
      followLeader: this.#dice.chance(0.7),
      timeoutMs: this.#drawTimeoutMs(),
    });
    if (client)
      this.#act(clock, (process) => this.#dice.pick(this.runs).step(client, process), {
        isRemote: true,
      });
  }

  /** They pause and die with their node. */
  addEmbedded({ clock, instance }: NodeProcess<Client>): void {
    if (!instance) return;
    const writer = instance.client(this.#drawTimeoutMs());
    const reader = instance.client(this.#drawTimeoutMs());
    this.#act(clock, (process) => this.#dice.pick(this.runs).step(writer, process));
    const readable = this.runs.filter((run) => run.read);
    if (readable.length === 0) return;
    this.#act(clock, async (process) => this.#dice.pick(readable).read?.(reader, process));
  }

  #act(
    clock: ProcessClock,
    step: (process: ClientProcess) => Promise<void>,
    { isRemote = false } = {},
  ): void {
    const { pipes, timeline, trace } = this.#world;
    const actor = { clock };
    this.#acting.add(actor);
    const process: ClientProcess = {
      get isGone(): boolean {
        return clock.isDead;
      },
      sleep: (durationMs) => sleep(clock, durationMs),
      ...(isRemote && { cutOff: () => pipes.cutOff(clock) }),
    };
    act({
      step: () => step(process),
      rest: async () => {
        await process.sleep(2 * this.#dice.random() * this.#plan.restMs);
        const [fromMs = 0, toMs = 0] = this.#plan.idleMs ?? [];
        const { nowMs } = timeline;
        if (nowMs >= fromMs && nowMs < toMs) await process.sleep(1.2 * (toMs - nowMs));
      },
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
