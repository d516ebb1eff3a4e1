import type { GroupId, NodeId } from '../../../protocol/ids.ts';
import { MemoryNetwork, type PeerEnvelope } from '../../memory-network.ts';
import { toViolation, Violation } from '../../violation.ts';
import { PipeNetwork } from '../../world/pipes.ts';
import { Dice } from '../../world/seeded-random.ts';
import { Timeline } from '../../world/timeline.ts';
import { Safety } from '../safety/safety.ts';
import type { Subject } from '../subjects/subject.ts';
import { Trace } from '../trace.ts';
import { Machine, type MachineSetup } from './machine.ts';
import type { NodeProcess } from './node-process.ts';

export interface WorldSetup {
  readonly seed: number;
  /** How long a message takes when nothing interferes. */
  latencyMs(): number;
  /** Whether messages between nodes go through their wire format. */
  readonly encodesMessages: boolean;
  readonly tracesMessages: boolean;
}

export interface WorldListener<Client> {
  started?(machine: Machine<Client>, process: NodeProcess<Client>): void;
  /** A process has ended by itself: it was asked to, or it failed. */
  exited?(machine: Machine<Client>): void;
}

/** Machines and the networks between them, in simulated time and under the safety checks. */
export class World<Client> {
  readonly subject: Subject<Client>;
  readonly setup: WorldSetup;
  readonly timeline = new Timeline();
  readonly dice: Dice;
  readonly trace: Trace;
  readonly network: MemoryNetwork;
  readonly pipes: PipeNetwork;
  readonly safety = new Safety((rule, detail) => this.fail(new Violation(rule, detail)));
  readonly machines = new Map<NodeId, Machine<Client>>();
  listener: WorldListener<Client> = {};
  #violation: Violation | undefined;

  constructor(subject: Subject<Client>, setup: WorldSetup) {
    this.subject = subject;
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

  sleep(durationMs: number): Promise<void> {
    return new Promise((resolve) => this.timeline.after(durationMs, resolve));
  }

  /** Ends the run. Checks report this way because the node would catch what they threw. */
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
