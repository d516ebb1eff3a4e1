// What an operator does to a cluster, at the worst of times. A change may be refused or be cut short.
import { type ErrorCode, KeelsonError } from '../../base/errors.ts';
import { isExpectedFailure } from '../workloads/actor.ts';
import { type Fault, holdFault, pickVictim } from './fault.ts';
import { startLater } from './processes.ts';

const REFUSALS: readonly ErrorCode[] = [
  // The node may have gone, may not have joined yet, or may be of the wrong kind.
  'UNSAFE_CHANGE',
  'UNKNOWN_MEMBER',
  'INVALID_REQUEST',
  // A workload has turned access control on.
  'PERMISSION_DENIED',
];

/** Rejects only with a failure that no fault explains. */
export async function outcomeOfChange(change: Promise<void>): Promise<string> {
  try {
    await change;
    return 'done';
  } catch (error) {
    if (error instanceof KeelsonError && REFUSALS.includes(error.code)) return 'refused';
    if (isExpectedFailure(error)) return 'not answered';
    throw error;
  }
}

/** Two learners that come together are promoted in one change. */
export const join: Fault = {
  name: 'join',
  async inject(target) {
    for (let left = target.dice.integer(1, 2); left > 0; left--) {
      await target.join(target.dice.chance(0.15) ? 'replica' : 'voter');
    }
  },
};

export const removal: Fault = {
  name: 'removal',
  inject: (target) => target.change('remove', pickVictim(target)),
};

/** In time it leaves none of the founders. */
export const replacement: Fault = {
  name: 'replacement',
  async inject(target) {
    const [oldest] = target.nodes;
    await target.join('voter');
    await holdFault(target);
    if (oldest !== undefined) await target.change('remove', oldest);
  },
};

export const demotion: Fault = {
  name: 'demotion',
  async inject(target) {
    const id = pickVictim(target);
    await target.change('demote', id);
    await holdFault(target);
    await target.change('promote', id);
  },
};

/** The newest node is the likeliest not to be ready for it. */
export const promotion: Fault = {
  name: 'promotion',
  async inject(target) {
    if (target.dice.chance(0.5)) await target.join('voter');
    await holdFault(target);
    await target.change('promote', Math.max(...target.nodes));
  },
};

export const leadershipTransfer: Fault = {
  name: 'leadership transfer',
  inject: (target) => target.change('transferLeadership', target.dice.pick(target.nodes)),
};

/** A leader hands over first. */
export const gracefulStop: Fault = {
  name: 'graceful stop',
  async inject(target) {
    const id = pickVictim(target);
    await target.stop(id);
    await startLater(target, id);
  },
};
