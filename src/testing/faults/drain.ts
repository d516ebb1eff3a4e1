import type { SimulatedFault } from '../simulator/fault-target.ts';
import { linger, pickVictim } from './fault.ts';

/** The shards of a node move off it, and then it goes, or they move back. */
export const drain: SimulatedFault = {
  name: 'drain',
  async strike(stage) {
    const { dice, world } = stage;
    const id = pickVictim(stage);
    // One that misses it all still takes the node for a voter with the log that it had.
    const absent = dice.chance(0.3) ? dice.pick(stage.nodes) : undefined;
    if (absent !== undefined) stage.note(`the shards on ${absent} are cut off during a drain`);
    const mend = world.network.intercept(({ from, to, group }) =>
      group !== 0 && (from === absent || to === absent) ? 'drop' : undefined,
    );
    await stage.change('drain', id);
    if (absent !== undefined) await stage.next('replica dropped');
    await linger(stage);
    await stage.change(dice.chance(0.3) ? 'remove' : 'undrain', id);
    if (absent !== undefined) await stage.sleep(3 * stage.electionTimeoutMs);
    mend();
  },
};
