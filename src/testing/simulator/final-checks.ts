import type { NodeId } from '../../protocol/ids.ts';
import { memberOf } from '../../raft/membership.ts';
import { Violation } from '../violation.ts';
import { isExpectedFailure } from '../workloads/actor.ts';
import type { Clients } from './clients.ts';
import type { Fleet } from './cluster/fleet.ts';
import type { Machine } from './cluster/machine.ts';
import type { World } from './cluster/world.ts';
import { settle } from './settling.ts';
import type { Run, Subject } from './subjects/subject.ts';

/** How long a healed cluster may take over each stage of showing that it works. */
const LIMIT_MS = 60_000;

/** The end of a run: with no more faults and no operator, the cluster must come right. */
export class FinalChecks<Client> {
  readonly #world: World<Client>;
  readonly #subject: Subject<Client>;
  readonly #fleet: Fleet<Client>;
  readonly #electionTimeoutMs: number;

  constructor({ world, subject, fleet, plan }: Run<Client>) {
    this.#world = world;
    this.#subject = subject;
    this.#fleet = fleet;
    this.#electionTimeoutMs = plan.options.electionTimeoutMs;
  }

  async run(faults: Promise<void>, clients: Clients<Client>): Promise<void> {
    const world = this.#world;
    await this.#within('The faults did not end', faults);
    for (const machine of this.#fleet.machines) {
      machine.disk.heal();
      machine.start();
    }
    clients.stop();
    if (!(await world.run(LIMIT_MS, () => clients.haveStopped))) {
      throw new Violation('calls end by their deadline', 'A client is still waiting');
    }
    // First with no calls, which would wake a group that has gone to sleep with work to do.
    await settle(world, this.#fleet);
    for (const run of clients.runs) {
      const reopen = run.reopen?.bind(run);
      if (reopen) await this.#within('Access control was not turned off', this.#onLeader(reopen));
    }
    for (const machine of this.#fleet.machines) {
      await this.#within(`Node ${machine.id} did not come to serve calls`, this.#probe(machine));
    }
    await this.#within('The groups did not stop moving', this.#comeToRest());
    await settle(world, this.#fleet);
    for (const run of clients.runs) {
      await this.#within(
        'The last reads were not answered',
        this.#onLeader((client) => run.verify(client)),
      );
    }
    await this.#compareStates();
  }

  async #compareStates(): Promise<void> {
    const [world, { groups, machines }] = [this.#world, this.#fleet];
    const laggard = (): string | undefined => {
      for (const group of groups) {
        const { commitIndex, memberships } = world.safety.of(group);
        for (const { id } of memberships.latest.membership.members)
          if (world.machines.get(id)?.process?.raft(group)?.commitIndex !== commitIndex)
            return `Node ${id} of group ${group}`;
      }
      return undefined;
    };
    if (!(await world.run(LIMIT_MS, () => !laggard())))
      throw new Violation('progress once healed', `${laggard()} does not catch up`);
    for (const { process } of machines) process?.compareStates();
    await world.run(0);
  }

  async #probe(machine: Machine<Client>): Promise<void> {
    const subject = this.#subject;
    while (!machine.isRetired) {
      const outcome = await this.#attempt(machine.id, (client) => subject.probe(client));
      // With forwarding off, naming the leader is all the service that a follower gives.
      if (outcome === 'done' || (outcome === 'redirected' && this.#isMember(machine.id))) return;
      if (this.#isRemovedUnaware(machine)) machine.retire();
    }
  }

  async #comeToRest(): Promise<void> {
    const { isAtRest } = this.#subject;
    for (
      let isDone = false;
      isAtRest && !isDone;
      await this.#world.sleep(this.#electionTimeoutMs)
    ) {
      await this.#onLeader(async (client) => {
        isDone = await isAtRest(client);
      });
    }
  }

  async #onLeader(work: (client: Client) => Promise<void>): Promise<void> {
    while ((await this.#attempt(this.#world.leaders()[0], work)) !== 'done');
  }

  async #attempt(
    id: NodeId | undefined,
    work: (client: Client) => Promise<void>,
  ): Promise<'done' | 'redirected' | 'failed'> {
    const { process } = this.#world.machines.get(id ?? 0) ?? {};
    const client = process?.instance?.client(4 * this.#electionTimeoutMs);
    let outcome: 'redirected' | 'failed' = 'failed';
    try {
      if (process && client) return await process.whileAlive(work(client)).then(() => 'done');
    } catch (error) {
      if (!isExpectedFailure(error)) throw error;
      this.#world.trace.note(`a call on ${id} fails: ${error.message}`, 'call');
      if (error.code === 'NOT_LEADER') outcome = 'redirected';
      if (client) this.#subject.dismiss?.(client);
    }
    await this.#world.sleep(this.#electionTimeoutMs / 4);
    return outcome;
  }

  #isMember(id: NodeId): boolean {
    return memberOf(this.#world.safety.of(0).memberships.latest.membership, id) !== undefined;
  }

  /** A removed node learns of it from a member, so it cannot if it knows of none. */
  #isRemovedUnaware({ id, process }: Machine<Client>): boolean {
    const known = process?.raft()?.membership.members;
    const isRemoved = this.#world.safety.of(0).memberships.removed.has(id) && !this.#isMember(id);
    return isRemoved && known !== undefined && !known.some((member) => this.#isMember(member.id));
  }

  #within(problem: string, work: Promise<void>): Promise<void> {
    const late = (): Violation =>
      new Violation('progress once healed', `${problem} within ${LIMIT_MS} ms`);
    return this.#world.finish(work, LIMIT_MS, late);
  }
}
