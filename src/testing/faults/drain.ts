import type { SimulatedFault } from '../simulator/fault-target.ts';
import { holdFault, pickVictim } from './fault.ts';

/** The shards of a node move off it, and then it goes, or they move back. */
export const drain: SimulatedFault = {
  name: 'drain',
  async inject(target) {
    const { dice, world } = target;
    const id = pickVictim(target);
    // One that misses it all still takes the node for a voter with the log that it had.
    const absent = dice.chance(0.3) ? dice.pick(target.nodes) : undefined;
    if (absent !== undefined) target.note(`the shards on ${absent} are cut off during a drain`);
    const mend = world.network.intercept(({ from, to, group }) =>
      group !== 0 && (from === absent || to === absent) ? 'drop' : undefined,
    );
    await target.change('drain', id);
    if (absent !== undefined) await target.next('replica dropped');
    await holdFault(target);
    await target.change(dice.chance(0.3) ? 'remove' : 'undrain', id);
    if (absent !== undefined) await target.sleep(3 * target.electionTimeoutMs);
    mend();
  },
};
