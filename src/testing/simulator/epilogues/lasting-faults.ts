// Progress while faults last: as long as a majority of each group is well, it goes on taking writes.
import type { GroupId, NodeId } from '../../../protocol/ids.ts';
import { LANE_FAULTS, LASTING_FAULTS } from '../../faults/lasting.ts';
import { Violation } from '../../violation.ts';
import { unlessExpected } from '../../workloads/actor.ts';
import type { Machine } from '../cluster/machine.ts';
import { SimulatedTarget } from '../fault-target.ts';
import { isQuorum } from '../safety/electability.ts';
import type { Run } from '../subjects/subject.ts';

/** These four are in election timeouts. Each faulty node may lead, and stall, before a well one does. */
const USUAL_FOR = 5;
const MEASURED_FOR = 16;
const TO_ELECT = 5;
const LEAST_STALL = 4;
const LEAST_SHARE = 1 / 3;

export async function lastingFaults<Client>(run: Run<Client>): Promise<void> {
  const { world, fleet, plan } = run;
  const { electionTimeoutMs, diskStallMs = 0, forwarding = true, shards } = plan.options;
  const target = new SimulatedTarget(run);
  const groups = shards ? fleet.groups.slice(1) : fleet.groups;
  const victims = chooseVictims(target);
  if (victims.length === 0) return;
  // A leader with no writes of its own must notice its fault too.
  const idle = target.dice.chance(0.5) && forwarding ? victims : [];
  const writers = new Writers(target, groups, idle);
  const usual = await writers.rates(USUAL_FOR);
  // A shard may have moved meanwhile.
  if (!canSpare(target, victims)) return writers.stop();

  const stallMs = Math.max(diskStallMs, LEAST_STALL * electionTimeoutMs);
  const isSubtle = idle.length > 0 && target.dice.chance(0.6);
  const faults = Object.entries(LASTING_FAULTS).filter(
    ([name]) => !isSubtle || LANE_FAULTS.includes(name),
  );
  for (const id of victims) {
    const [name, inject] = target.dice.pick(faults);
    // So that it comes back as a follower, and is owed the shards that it led.
    if (target.dice.chance(shards ? 0.5 : 0.1)) {
      target.machine(id).kill();
      await world.run(4 * electionTimeoutMs);
      target.machine(id).start();
    }
    world.trace.note(`from now on ${id} is ${name}`);
    world.trace.reach(`lasting fault: ${name}`);
    // The timeout doubles with each leader in a row that stalls.
    inject(target, id, 2 ** (victims.length - 1) * stallMs);
  }
  await world.run(
    (2 ** victims.length - 1) * stallMs + victims.length * TO_ELECT * electionTimeoutMs,
  );
  const rates = await writers.rates(MEASURED_FOR);
  writers.stop();
  for (const [at, group] of groups.entries()) {
    const share = (rates[at] ?? 0) / (usual[at] ?? 0);
    if (share >= LEAST_SHARE) continue;
    const detail = `Group ${group} takes ${Math.round(100 * share)}% of its usual writes, with only ${victims} at fault`;
    throw new Violation('progress while a majority is well', detail);
  }
}

/** Leaders first, and as many as leave every group a majority. */
function chooseVictims(target: SimulatedTarget): NodeId[] {
  const { dice, fleet, nodes, world } = target;
  const leaders = dice.chance(0.8) ? fleet.groups.flatMap((group) => world.leaders(group)) : [];
  const victims: NodeId[] = [];
  for (const id of new Set([...dice.shuffled(leaders), ...dice.shuffled(nodes)])) {
    if (canSpare(target, [...victims, id]) && (victims.length === 0 || dice.chance(0.5)))
      victims.push(id);
  }
  return victims;
}

function canSpare({ fleet, world }: SimulatedTarget, victims: readonly NodeId[]): boolean {
  return fleet.groups.every((group) =>
    isQuorum(world.safety.of(group).memberships.latest.membership, (id) => !victims.includes(id)),
  );
}

/** On each node that is not idle, a writer for each group, which waits for one write before it makes the next. */
class Writers {
  readonly #target: SimulatedTarget;
  /** For each group, each writer's count. */
  readonly #counts: { written: number }[][];
  #isStopped = false;

  constructor(target: SimulatedTarget, groups: readonly GroupId[], idle: readonly NodeId[]) {
    this.#target = target;
    this.#counts = groups.map((group) =>
      target.fleet.machines
        .filter(({ id }) => !idle.includes(id))
        .map((machine) => {
          const count = { written: 0 };
          this.#write(machine, group, count).catch((error) => target.world.fail(error));
          return count;
        }),
    );
  }

  /** Lets time pass. For each group, the writes per election timeout through its best node. */
  async rates(timeouts: number): Promise<number[]> {
    for (const count of this.#counts.flat()) count.written = 0;
    await this.#target.world.run(timeouts * this.#target.electionTimeoutMs);
    return this.#counts.map(
      (counts) => Math.max(...counts.map(({ written }) => written)) / timeouts,
    );
  }

  stop(): void {
    this.#isStopped = true;
  }

  async #write(
    machine: Machine<unknown>,
    group: GroupId,
    count: { written: number },
  ): Promise<void> {
    const { electionTimeoutMs, world } = this.#target;
    for (; !this.#isStopped; await world.sleep(electionTimeoutMs / 2)) {
      const { process } = machine;
      const writing = process?.clock.isPaused
        ? undefined
        : process?.instance?.write?.(group, 2 * electionTimeoutMs);
      if (writing && (await process?.whileAlive(writing).catch(unlessExpected))) count.written++;
    }
  }
}
