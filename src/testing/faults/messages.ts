import type { Message } from '../../raft/messages.ts';
import { laneOf, type PeerMessage } from '../../transport/peer-messages.ts';
import type { Interceptor } from '../memory-network.ts';
import type { SimulatedFault, SimulatedTarget } from '../simulator/fault-target.ts';
import { holdFault, pickVictim } from './fault.ts';

export const messageLoss: SimulatedFault = {
  name: 'message loss',
  inject(target) {
    const share = target.dice.spread(0.02, 0.7);
    return interfere(target, `${Math.round(share * 100)}% of messages are lost`, () =>
      target.dice.chance(share) ? 'drop' : undefined,
    );
  },
};

/** Some messages are overtaken by others, and may arrive several terms later. */
export const messageDelay: SimulatedFault = {
  name: 'message delay',
  inject(target) {
    const { dice, electionTimeoutMs } = target;
    const [share, maxMs] = [dice.spread(0.05, 1), dice.spread(5, 8 * electionTimeoutMs)];
    return interfere(target, `messages take up to ${Math.round(maxMs)} ms`, () =>
      dice.chance(share) ? { delayMs: dice.spread(1, maxMs) } : undefined,
    );
  },
};

export const messageDuplication: SimulatedFault = {
  name: 'message duplication',
  inject(target) {
    const { dice, electionTimeoutMs } = target;
    const maxMs = dice.spread(5, 8 * electionTimeoutMs);
    return interfere(target, `messages come again within ${Math.round(maxMs)} ms`, () =>
      dice.chance(0.4) ? { delayMs: [1, dice.spread(1, maxMs)] } : undefined,
    );
  },
};

/** Each lane is a connection of its own, so heartbeats can pass where entries do not. */
export const blockedLane: SimulatedFault = {
  name: 'blocked lane',
  inject(target) {
    const [id, lane] = [pickVictim(target), target.dice.pick(['control', 'data', 'data', 'bulk'])];
    return interfere(target, `the ${lane} lane of ${id} is blocked`, ({ from, to, message }) =>
      (from === id || to === id) && laneOf(message as PeerMessage) === lane ? 'drop' : undefined,
    );
  },
};

/** A node hears its leader but gets no entries, so it takes a snapshot with its callers still waiting. */
export const appendLoss: SimulatedFault = {
  // Users see this name, in `SimulationResult.paths`.
  name: 'starvation',
  async inject(target) {
    const id = target.dice.pick(target.nodes);
    target.note(`no entries reach ${id}`);
    const remove = target.world.network.intercept(({ to, message }) => {
      const sent = message as Message;
      return to === id && sent.type === 'append' && sent.entries.length > 0 ? 'drop' : undefined;
    });
    if ((await target.next('snapshot offered')) === undefined)
      await target.next('snapshot offered');
    remove();
    target.note(`entries reach ${id} again`);
  },
};

async function interfere(
  target: SimulatedTarget,
  description: string,
  interceptor: Interceptor,
): Promise<void> {
  target.note(description);
  const remove = target.world.network.intercept(interceptor);
  await holdFault(target);
  remove();
  target.note(`over (${description})`);
}
