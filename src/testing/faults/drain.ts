import type { SimulatedFault } from '../simulator/stage.ts';
import { linger, pickVictim } from './fault.ts';

/** The shards of a node move off it, and then it goes, or they move back. */
export const drain: SimulatedFault = {
  name: 'drain',
  async strike(stage) {
    const id = pickVictim(stage);
    await stage.change('drain', id);
    await linger(stage);
    await stage.change(stage.dice.chance(0.3) ? 'remove' : 'undrain', id);
  },
};
