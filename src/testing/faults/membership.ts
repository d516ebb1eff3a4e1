// What an operator does to a cluster, at the worst of times. A change may be refused or be cut short.
import { type ErrorCode, KeelsonError } from '../../base/errors.ts';
import { isExpectedFailure } from '../workloads/actor.ts';
import { type Fault, linger, pickVictim } from './fault.ts';
import { startLater } from './processes.ts';

/** The node may have gone, may not have joined yet, or may be of the wrong kind. */
const REFUSALS: readonly ErrorCode[] = ['UNSAFE_CHANGE', 'UNKNOWN_MEMBER', 'INVALID_REQUEST'];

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
  async strike(stage) {
    for (let left = stage.dice.integer(1, 2); left > 0; left--) {
      await stage.join(stage.dice.chance(0.15) ? 'replica' : 'voter');
    }
  },
};

export const removal: Fault = {
  name: 'removal',
  strike: (stage) => stage.change('remove', pickVictim(stage)),
};

/** In time it leaves none of the founders. */
export const replacement: Fault = {
  name: 'replacement',
  async strike(stage) {
    const [oldest] = stage.nodes;
    await stage.join('voter');
    await linger(stage);
    if (oldest !== undefined) await stage.change('remove', oldest);
  },
};

export const demotion: Fault = {
  name: 'demotion',
  async strike(stage) {
    const id = pickVictim(stage);
    await stage.change('demote', id);
    await linger(stage);
    await stage.change('promote', id);
  },
};

/** The newest node is the likeliest not to be ready for it. */
export const promotion: Fault = {
  name: 'promotion',
  async strike(stage) {
    if (stage.dice.chance(0.5)) await stage.join('voter');
    await linger(stage);
    await stage.change('promote', Math.max(...stage.nodes));
  },
};

export const leadershipTransfer: Fault = {
  name: 'leadership transfer',
  strike: (stage) => stage.change('transferLeadership', stage.dice.pick(stage.nodes)),
};

/** A leader hands over first. */
export const gracefulStop: Fault = {
  name: 'graceful stop',
  async strike(stage) {
    const id = pickVictim(stage);
    await stage.stop(id);
    await startLater(stage, id);
  },
};
