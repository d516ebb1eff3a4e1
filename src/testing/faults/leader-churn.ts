import type { SimulatedFault } from '../simulator/fault-target.ts';
import { holdFault } from './fault.ts';

/**
 * Each leader in turn is cut off until the next is elected, and meanwhile few entries get through.
 * That leaves logs that disagree in several terms, which is where Raft's subtlest rules matter.
 */
export const leaderChurn: SimulatedFault = {
  name: 'leader churn',
  async inject(target) {
    const { dice, world } = target;
    let isolated = target.leader();
    let lostShare: number = dice.pick([0.7, 1, 1]);
    const remove = world.network.intercept(({ from, to, message }) => {
      if (from === isolated || to === isolated) return 'drop';
      return message.type === 'append' && dice.chance(lostShare) ? 'drop' : undefined;
    });
    for (let left = dice.integer(2, 4); left > 0; left--) {
      target.note(
        `${isolated ?? 'nobody'} is cut off until the next election, and appends are lost`,
      );
      const elected = await target.next('leader elected');
      if (left > 1) isolated = elected;
    }
    lostShare = 0;
    await holdFault(target);
    remove();
    target.note('the leader churn is over');
  },
};
