import type { Message } from '../../raft/messages.ts';
import { laneOf, type PeerMessage } from '../../transport/peer-messages.ts';
import type { Interceptor } from '../memory-network.ts';
import type { SimulatedFault, SimulatedStage } from '../simulator/fault-target.ts';
import { linger, pickVictim } from './fault.ts';

export const messageLoss: SimulatedFault = {
  name: 'message loss',
  strike(stage) {
    const share = stage.dice.spread(0.02, 0.7);
    return interfere(stage, `${Math.round(share * 100)}% of messages are lost`, () =>
      stage.dice.chance(share) ? 'drop' : undefined,
    );
  },
};

/** Some messages are overtaken by others, and may arrive several terms later. */
export const messageDelay: SimulatedFault = {
  name: 'message delay',
  strike(stage) {
    const { dice, electionTimeoutMs } = stage;
    const [share, maxMs] = [dice.spread(0.05, 1), dice.spread(5, 8 * electionTimeoutMs)];
    return interfere(stage, `messages take up to ${Math.round(maxMs)} ms`, () =>
      dice.chance(share) ? { delayMs: dice.spread(1, maxMs) } : undefined,
    );
  },
};

export const messageDuplication: SimulatedFault = {
  name: 'message duplication',
  strike(stage) {
    const { dice, electionTimeoutMs } = stage;
    const maxMs = dice.spread(5, 8 * electionTimeoutMs);
    return interfere(stage, `messages come again within ${Math.round(maxMs)} ms`, () =>
      dice.chance(0.4) ? { delayMs: [1, dice.spread(1, maxMs)] } : undefined,
    );
  },
};

/** Each lane is a connection of its own, so heartbeats can pass where entries do not. */
export const blockedLane: SimulatedFault = {
  name: 'blocked lane',
  strike(stage) {
    const [id, lane] = [pickVictim(stage), stage.dice.pick(['control', 'data', 'data', 'bulk'])];
    return interfere(stage, `the ${lane} lane of ${id} is blocked`, ({ from, to, message }) =>
      (from === id || to === id) && laneOf(message as PeerMessage) === lane ? 'drop' : undefined,
    );
  },
};

/** A node hears its leader but gets no entries, so it takes a snapshot with its callers still waiting. */
export const starvation: SimulatedFault = {
  name: 'starvation',
  async strike(stage) {
    const id = stage.dice.pick(stage.nodes);
    stage.note(`no entries reach ${id}`);
    const remove = stage.world.network.intercept(({ to, message }) => {
      const sent = message as Message;
      return to === id && sent.type === 'append' && sent.entries.length > 0 ? 'drop' : undefined;
    });
    if ((await stage.next('snapshot offered')) === undefined) await stage.next('snapshot offered');
    remove();
    stage.note(`entries reach ${id} again`);
  },
};

/** Replies are lost, so clients send again what has already applied. */
export const connectionResets: SimulatedFault = {
  name: 'connection resets',
  async strike(stage) {
    for (let left = stage.dice.integer(1, 6); left > 0; left--) {
      const id = await stage.next('entries committed');
      if (id === undefined) return;
      stage.note(`the connections of clients to ${id} are reset`);
      stage.world.pipes.reset(stage.machine(id).clientAddress);
      await stage.sleep(stage.dice.spread(1, 200));
    }
  },
};

async function interfere(
  stage: SimulatedStage,
  description: string,
  interceptor: Interceptor,
): Promise<void> {
  stage.note(description);
  const remove = stage.world.network.intercept(interceptor);
  await linger(stage);
  remove();
  stage.note(`over (${description})`);
}
