// Faults while every shard sleeps. No call comes to wake one, so the shards must notice by themselves.
import { wipe } from '../../faults/lost-data.ts';
import { powerLoss } from '../../faults/machines.ts';
import { lateDirectory } from '../../faults/shards.ts';
import { Violation } from '../../violation.ts';
import { SimulatedTarget } from '../fault-target.ts';
import { settle } from '../settling.ts';
import type { Run } from '../subjects/subject.ts';

const FALL_ASLEEP_TIMEOUTS = 5;
const LIMIT_MS = 60_000;

export async function idleFaults<Client>(run: Run<Client>): Promise<void> {
  const { world, fleet, plan } = run;
  const { electionTimeoutMs } = plan.options;
  const target = new SimulatedTarget(run);
  const late = (): Violation => new Violation('progress once healed', 'The fault did not end');
  for (let left = 2; left > 0; left--) {
    await world.run(FALL_ASLEEP_TIMEOUTS * electionTimeoutMs);
    const fault = target.dice.pick([lateDirectory, lateDirectory, wipe, powerLoss]);
    world.trace.reach(`fault while idle: ${fault.name}`);
    await world.finish(fault.inject(target), LIMIT_MS, late);
    await settle(world, fleet);
  }
}
