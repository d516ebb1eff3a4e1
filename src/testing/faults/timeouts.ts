import type { SimulatedFault } from '../simulator/fault-target.ts';
import { holdFault } from './fault.ts';
import { isolate } from './partitions.ts';

/** Nodes restart with much shorter timeouts, while a leader may hold a lease on their earlier promises. */
export const shorterTimeouts: SimulatedFault = {
  name: 'shorter timeouts',
  async inject(target) {
    const { dice, fleet } = target;
    const leader = target.leader();
    const electionTimeoutMs = Math.round(target.electionTimeoutMs / dice.pick([2, 5, 10]));
    const shorter = { electionTimeoutMs, heartbeatMs: Math.floor(electionTimeoutMs / 3) };
    const machines = fleet.machines.filter(({ id }) => id !== leader && dice.chance(0.9));
    const restartWith = (options: Partial<typeof shorter>): void => {
      for (const machine of machines) {
        machine.setup = { ...machine.setup, options: { ...machine.setup.options, ...options } };
        machine.kill();
        machine.start();
      }
    };
    target.note(
      `${machines.map(({ id }) => id)} get an election timeout of ${electionTimeoutMs} ms`,
    );
    restartWith(shorter);
    await (leader === undefined ? holdFault(target) : isolate(target, [leader]));
    restartWith({ electionTimeoutMs: target.electionTimeoutMs, heartbeatMs: undefined });
  },
};

/** Nodes are told that the leader's connections have closed, while it runs on and may hold a lease. */
export const falseAlarm: SimulatedFault = {
  name: 'false alarm',
  async inject(target) {
    const { dice, world } = target;
    const leader = target.leader();
    if (leader === undefined) return;
    const alarmed = target.nodes.filter(() => dice.chance(0.8));
    target.note(`${alarmed} take ${leader} for gone`);
    world.network.reportGone(leader, alarmed);
    if (dice.chance(0.7)) await isolate(target, [leader]);
  },
};
