import type { SimulatedFault } from '../simulator/fault-target.ts';
import { pickVictim } from './fault.ts';
import { startLater } from './processes.ts';

/** A node comes back under its old id with an empty disk. It must count for nothing until readmitted. */
export const wipe: SimulatedFault = {
  name: 'wipe',
  async inject(target) {
    const id = pickVictim(target);
    if (target.dice.chance(0.5)) await target.next('entries committed');
    if (target.fleet.wipe(id)) await startLater(target, id);
  },
};
