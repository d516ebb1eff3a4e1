import type { SimulatedFault } from '../simulator/fault-target.ts';
import { pickVictim, pickVictims } from './fault.ts';
import { startLater } from './processes.ts';

const DAY_MS = 86_400_000;

export const powerLoss: SimulatedFault = {
  name: 'power loss',
  async strike(stage) {
    // A quiet disk has nothing to lose.
    if (stage.dice.chance(0.7)) await stage.next('disk write');
    const victims = pickVictims(stage);
    for (const id of victims) stage.machine(id).losePower();
    await Promise.all(victims.map((id) => startLater(stage, id)));
  },
};

export const wallClockStep: SimulatedFault = {
  name: 'wall clock step',
  async strike(stage) {
    const id = pickVictim(stage);
    const byMs = Math.round(stage.dice.spread(100, DAY_MS)) * stage.dice.pick([-1, 1]);
    stage.note(`the wall clock of ${id} steps by ${byMs} ms`);
    stage.machine(id).process?.clock.stepWallClock(byMs);
  },
};
