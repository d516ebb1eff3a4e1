import type { SimulatedFault } from '../simulator/fault-target.ts';
import { holdFault, pickVictim } from './fault.ts';
import { startLater } from './processes.ts';

/** The pages that the flush gave up on are missed only once the cache is gone. */
export const failedFlush: SimulatedFault = {
  name: 'failed flush',
  async inject(target) {
    const machine = target.machine(pickVictim(target));
    target.note(`the next flush on ${machine.id} will fail`);
    machine.disk.failNextFlush();
    await holdFault(target);
    if (target.dice.chance(0.5)) return;
    machine.losePower();
    await startLater(target, machine.id);
  },
};

export const hangingFlush: SimulatedFault = {
  name: 'hanging flush',
  async inject(target) {
    const machine = target.machine(pickVictim(target));
    target.note(`flushes on ${machine.id} hang`);
    machine.disk.hangFlushes();
    await holdFault(target);
    const endsInPowerLoss = target.dice.chance(0.3);
    if (endsInPowerLoss) machine.losePower();
    target.note(`flushes on ${machine.id} move again`);
    machine.disk.releaseFlushes();
    if (endsInPowerLoss) await startLater(target, machine.id);
  },
};

export const fullDisk: SimulatedFault = {
  name: 'full disk',
  async inject(target) {
    const { id, disk } = target.machine(pickVictim(target));
    target.note(`the disk of ${id} is full`);
    disk.isFull = true;
    await holdFault(target);
    target.note(`the disk of ${id} has room again`);
    disk.isFull = false;
  },
};
