import { restoreBackup } from '../../../admin/restore.ts';
import { RestartError } from '../../../base/transient-error.ts';
import type { Client } from '../../../client/client.ts';
import type { EngineOptions } from '../../../config/schema.ts';
import { silentLogger } from '../../../platform/logger.ts';
import { MAIN_GROUP } from '../../../protocol/ids.ts';
import type { Membership } from '../../../raft/membership.ts';
import { writeWhole } from '../../../storage/whole-file.ts';
import { Violation } from '../../violation.ts';
import { isExpectedFailure } from '../../workloads/actor.ts';
import { ProcessClock } from '../../world/process-clock.ts';
import type { Dice } from '../../world/seeded-random.ts';
import { DATA_DIRECTORY, type Machine } from '../cluster/machine.ts';
import type { World } from '../cluster/world.ts';
import type { Run } from '../subjects/subject.ts';

/** How many election timeouts the operator gives anything that may never happen. */
const PATIENCE = 20;

/** What an operator can do to a cluster that is well, rightly or wrongly. */
export class Operator {
  readonly world: World<Client>;
  readonly dice: Dice;
  readonly electionTimeoutMs: number;
  /** As they were when the operator came. */
  readonly members: readonly Machine<Client>[];
  readonly voters: readonly Machine<Client>[];
  /** Whether nodes may stop because they are of another history. */
  mayDisagree = false;

  constructor({ world, fleet, plan }: Run<Client>) {
    const { membership } = world.safety.of(MAIN_GROUP).memberships.latest;
    this.world = world;
    this.dice = world.dice.fork();
    this.electionTimeoutMs = plan.options.electionTimeoutMs;
    this.members = fleet.machines.filter(({ id }) => isIn(membership, id));
    this.voters = this.members.filter(({ id }) => membership.voters.includes(id));
    for (const machine of fleet.machines) if (!this.members.includes(machine)) machine.retire();
    // A flipped bit that no start has come upon yet.
    for (const machine of this.members) machine.undoDamage();
    world.listener = { exited: (machine) => this.#supervise(machine) };
  }

  /** The flags of a founder, whether or not the cluster was founded with them. */
  get founding(): EngineOptions {
    const members = Object.fromEntries(this.voters.map(({ id, peerAddress }) => [id, peerAddress]));
    return { members, join: undefined, role: undefined };
  }

  wait(timeouts: number): Promise<void> {
    return this.world.sleep(timeouts * this.electionTimeoutMs);
  }

  start(machine: Machine<Client>, options: EngineOptions = {}): void {
    machine.setup = { ...machine.setup, options: { ...machine.setup.options, ...options } };
    machine.start();
  }

  /** Through any of these nodes that will serve it. Undefined if none does in time. */
  async call<Value>(
    machines: readonly Machine<Client>[],
    work: (client: Client) => Promise<Value>,
    timeouts = PATIENCE,
  ): Promise<Value | undefined> {
    const endMs = this.world.timeline.nowMs + timeouts * this.electionTimeoutMs;
    while (this.world.timeline.nowMs < endMs) {
      const { process } = this.dice.pick(machines);
      const client = process?.instance?.client(2 * this.electionTimeoutMs);
      const value = await (client && process?.whileAlive(work(client)))?.catch(unlessUnserved);
      if (value !== undefined) return value;
      await this.wait(0.25);
    }
    return undefined;
  }

  /** As a rolling restart waits. */
  async ready(machine: Machine<Client>): Promise<void> {
    const { timeline } = this.world;
    for (
      const endMs = timeline.nowMs + 3 * PATIENCE * this.electionTimeoutMs;
      timeline.nowMs < endMs;
    ) {
      const { process } = machine;
      const waiting = process?.instance?.waitReady(this.electionTimeoutMs);
      if (await (waiting && process?.whileAlive(waiting))?.catch(unlessUnserved)) return;
      await this.wait(0.02);
    }
    throw stuck(`Node ${machine.id} did not become ready`);
  }

  async restore(machine: Machine<Client>, backup: Uint8Array): Promise<void> {
    machine.wipe();
    const clock = new ProcessClock(this.world.timeline);
    const platform = { clock, random: this.dice.fork().random, logger: silentLogger };
    const files = machine.disk.mount(clock);
    await writeWhole(files, '/backup', backup);
    const options = { id: machine.id, members: this.founding.members, dataDir: DATA_DIRECTORY };
    await restoreBackup('/backup', options, { platform, files });
  }

  #supervise(machine: Machine<Client>): void {
    const { id, failure } = machine;
    if (failure) this.world.trace.reach(`node stopped: ${failure.code}`);
    if (failure instanceof RestartError) {
      machine.start();
    } else if (this.members.includes(machine) && failure && failure.code !== 'REMOVED') {
      const detail = `Node ${id} stopped with ${failure.code}: ${failure.message}`;
      if (!this.mayDisagree || failure.code !== 'CLUSTER_MISMATCH')
        this.world.fail(new Violation('a node that is well does not stop', detail));
    }
  }
}

function isIn({ members }: Membership, id: number): boolean {
  return members.some((member) => member.id === id);
}

export function stuck(detail: string): Violation {
  return new Violation('progress once healed', detail);
}

export function unlessUnserved(error: unknown): undefined {
  const { code } = error as { readonly code?: string };
  if (isExpectedFailure(error) || code === 'CLUSTER_MISMATCH' || code === 'DIRECTORY_MISMATCH')
    return undefined;
  throw error;
}

export async function joined(pieces: AsyncIterable<Uint8Array>): Promise<Buffer> {
  const all: Uint8Array[] = [];
  for await (const piece of pieces) all.push(piece);
  return Buffer.concat(all);
}
