import { MAIN_GROUP } from '../../protocol/ids.ts';
import { versionOf } from '../../raft/membership.ts';
import type { SimulatedFault } from '../simulator/fault-target.ts';
import { Violation } from '../violation.ts';
import { startLater } from './processes.ts';

/** In a run that holds the cluster's version back, restarts one node after another without that limit. */
export const rollingUpgrade: SimulatedFault = {
  name: 'rolling upgrade',
  async inject(target) {
    const { fleet, world } = target;
    for (const machine of target.dice.shuffled(fleet.machines)) {
      const { id, setup } = machine;
      if (setup.options.maxClusterVersion === undefined || target.isOver) continue;
      const { latest, removed } = world.safety.of(MAIN_GROUP).memberships;
      // Only a founder is sure to have been a member when the version was raised.
      if (versionOf(latest.membership) > 1 && setup.options.members && !removed.has(id))
        world.fail(
          new Violation('every member allows the version', `Node ${id} has maxClusterVersion 1`),
        );
      target.note(`${id} is upgraded`);
      machine.setup = { ...setup, options: { ...setup.options, maxClusterVersion: undefined } };
      await target.kill(id);
      await startLater(target, id);
    }
  },
};
