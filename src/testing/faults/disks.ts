import type { SimulatedFault } from '../simulator/fault-target.ts';
import { linger, pickVictim } from './fault.ts';
import { startLater } from './processes.ts';

/** The pages that the flush gave up on are missed only once the cache is gone. */
export const failedFlush: SimulatedFault = {
  name: 'failed flush',
  async strike(stage) {
    const machine = stage.machine(pickVictim(stage));
    stage.note(`the next flush on ${machine.id} will fail`);
    machine.disk.failNextFlush();
    await linger(stage);
    if (stage.dice.chance(0.5)) return;
    machine.losePower();
    await startLater(stage, machine.id);
  },
};

export const hangingFlush: SimulatedFault = {
  name: 'hanging flush',
  async strike(stage) {
    const machine = stage.machine(pickVictim(stage));
    stage.note(`flushes on ${machine.id} hang`);
    machine.disk.hangFlushes();
    await linger(stage);
    const endsInPowerLoss = stage.dice.chance(0.3);
    if (endsInPowerLoss) machine.losePower();
    stage.note(`flushes on ${machine.id} move again`);
    machine.disk.releaseFlushes();
    if (endsInPowerLoss) await startLater(stage, machine.id);
  },
};

export const fullDisk: SimulatedFault = {
  name: 'full disk',
  async strike(stage) {
    const { id, disk } = stage.machine(pickVictim(stage));
    stage.note(`the disk of ${id} is full`);
    disk.isFull = true;
    await linger(stage);
    stage.note(`the disk of ${id} has room again`);
    disk.isFull = false;
  },
};
