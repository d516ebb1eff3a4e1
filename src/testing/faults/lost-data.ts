import type { SimulatedFault } from '../simulator/fault-target.ts';
import { pickVictim } from './fault.ts';
import { startLater } from './processes.ts';

/** A node comes back under its old id with an empty disk. It must count for nothing until readmitted. */
export const wipe: SimulatedFault = {
  name: 'wipe',
  async strike(stage) {
    const id = pickVictim(stage);
    if (stage.dice.chance(0.5)) await stage.next('entries committed');
    if (stage.fleet.wipe(id)) await startLater(stage, id);
  },
};
