import type { SimulatedFault } from '../simulator/fault-target.ts';
import { unlessExpected } from '../workloads/actor.ts';
import { pickVictim } from './fault.ts';

/** An operator has a node take a snapshot and purge its whole log, whatever else is going on there. */
export const forcedSnapshot: SimulatedFault = {
  name: 'forced snapshot',
  async inject(target) {
    const id = pickVictim(target);
    const { clock, instance } = target.machine(id).process ?? {};
    target.note(`${id} is told to take a snapshot`);
    // It is refused on a node that waits for its own state, and fails with a node that stops.
    clock?.run(() => void instance?.snapshot().catch(unlessExpected));
    await target.sleep(target.electionTimeoutMs);
  },
};
