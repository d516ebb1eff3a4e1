import type { SimulatedFault } from '../simulator/fault-target.ts';
import { pickVictim, pickVictims } from './fault.ts';
import { startLater } from './processes.ts';

const DAY_MS = 86_400_000;

export const powerLoss: SimulatedFault = {
  name: 'power loss',
  async inject(target) {
    // A quiet disk has nothing to lose.
    if (target.dice.chance(0.7)) await target.next('disk write');
    const victims = pickVictims(target);
    for (const id of victims) target.machine(id).losePower();
    await Promise.all(victims.map((id) => startLater(target, id)));
  },
};

export const wallClockStep: SimulatedFault = {
  name: 'wall clock step',
  async inject(target) {
    const id = pickVictim(target);
    const byMs = Math.round(target.dice.spread(100, 400 * DAY_MS)) * target.dice.pick([-1, 1]);
    target.note(`the wall clock of ${id} steps by ${byMs} ms`);
    target.machine(id).process?.clock.stepWallClock(byMs);
  },
};
