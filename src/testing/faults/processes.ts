import type { NodeId } from '../../protocol/ids.ts';
import { type Fault, type FaultTarget, holdFault, pickVictim, pickVictims } from './fault.ts';

export const kill: Fault = {
  name: 'kill',
  async inject(target) {
    const victims = pickVictims(target);
    await Promise.all(victims.map((id) => target.kill(id)));
    await Promise.all(victims.map((id) => startLater(target, id)));
  },
};

export const pause: Fault = {
  name: 'pause',
  inject: (target) => suspend(target, pickVictim(target)),
};

export async function suspend(target: FaultTarget, id: NodeId): Promise<void> {
  target.pause(id);
  await holdFault(target);
  target.resume(id);
}

export async function startLater(target: FaultTarget, id: NodeId): Promise<void> {
  await holdFault(target);
  await target.start(id);
}
