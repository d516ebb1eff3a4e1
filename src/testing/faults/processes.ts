import type { NodeId } from '../../protocol/ids.ts';
import { type Fault, linger, pickVictim, pickVictims, type Stage } from './fault.ts';

export const kill: Fault = {
  name: 'kill',
  async strike(stage) {
    const victims = pickVictims(stage);
    await Promise.all(victims.map((id) => stage.kill(id)));
    await Promise.all(victims.map((id) => startLater(stage, id)));
  },
};

export const pause: Fault = {
  name: 'pause',
  strike: (stage) => suspend(stage, pickVictim(stage)),
};

export async function suspend(stage: Stage, id: NodeId): Promise<void> {
  stage.pause(id);
  await linger(stage);
  stage.resume(id);
}

export async function startLater(stage: Stage, id: NodeId): Promise<void> {
  await linger(stage);
  await stage.start(id);
}
