import { sleep } from '../../../platform/clock.ts';
import type { GroupId, NodeId } from '../../../protocol/ids.ts';
import { MemoryNetwork, type PeerEnvelope } from '../../memory-network.ts';
import { toViolation, Violation } from '../../violation.ts';
import { PipeNetwork } from '../../world/pipes.ts';
import type { ProcessClock } from '../../world/process-clock.ts';
import { Dice } from '../../world/seeded-random.ts';
import { Timeline } from '../../world/timeline.ts';
import { Safety } from '../safety/safety.ts';
import { Trace } from '../trace.ts';
import type { WorldSetup } from './environment.ts';
import type { NodeProgram } from './instance.ts';
import { Machine, type MachineEnvironment, type MachineListener } from './machine.ts';
import type { MachineSetup } from './node-process.ts';

/** Machines and the networks between them, in simulated time and under the safety checks. */
export class World<Client> implements MachineEnvironment<Client> {
  readonly program: NodeProgram<Client>;
  readonly setup: WorldSetup;
  readonly timeline = new Timeline();
  readonly dice: Dice;
  readonly trace: Trace;
  readonly network: MemoryNetwork;
  readonly pipes: PipeNetwork;
  readonly safety = new Safety((rule, detail) => this.fail(new Violation(rule, detail)));
  readonly machines = new Map<NodeId, Machine<Client>>();
  listener: MachineListener<Client> = {};
  #violation: Violation | undefined;

  constructor(program: NodeProgram<Client>, setup: WorldSetup) {
    this.program = program;
    this.setup = setup;
    this.dice = new Dice(setup.seed);
    this.trace = new Trace(this.timeline, setup.tracesMessages);
    this.pipes = new PipeNetwork(this.timeline, setup.latencyMs);
    this.network = new MemoryNetwork((to, delayMs, deliver) => {
      this.timeline.after(delayMs + setup.latencyMs(), () => {
        const clock = this.machines.get(to)?.process?.clock;
        if (clock) clock.run(deliver);
        else deliver();
      });
    });
    this.network.intercept((envelope) => void this.trace.message(envelope as PeerEnvelope));
  }

  addMachine(id: NodeId, setup: MachineSetup): Machine<Client> {
    const machine = new Machine(this, id, setup);
    this.machines.set(id, machine);
    return machine;
  }

  /** The running nodes that believe they lead, the one of the latest term first. */
  leaders(group: GroupId = 0): NodeId[] {
    const termOf = ({ process }: Machine<Client>): number => process?.raft(group)?.term ?? 0;
    return [...this.machines.values()]
      .filter(({ process }) => process?.raft(group)?.role === 'leader')
      .sort((a, b) => termOf(b) - termOf(a))
      .map(({ id }) => id);
  }

  clockAt(address: string): ProcessClock | undefined {
    return [...this.machines.values()].find(({ peerAddress }) => peerAddress === address)?.process
      ?.clock;
  }

  sleep(durationMs: number): Promise<void> {
    return sleep(this.timeline, durationMs);
  }

  fail(error: unknown): void {
    this.#violation ??= toViolation(error);
  }

  /** Lets time pass until `isDone`, and then returns true, or for `limitMs`. Throws any finding. */
  async run(limitMs: number, isDone: () => boolean = () => false): Promise<boolean> {
    const hasEnded = await this.timeline.run(limitMs, () => !!this.#violation || isDone());
    if (this.#violation) throw this.#violation;
    return hasEnded;
  }

  /** Lets time pass until `work` settles, and gives its outcome. */
  async finish<Value>(work: Promise<Value>, limitMs: number, late: () => Error): Promise<Value> {
    let isSettled = false;
    const settle = (): void => {
      isSettled = true;
    };
    work.then(settle, settle);
    if (await this.run(limitMs, () => isSettled)) return work;
    throw late();
  }
}
