// Faults between the cluster and the clients outside it.
import type { SimulatedFault } from '../simulator/fault-target.ts';

/** Replies are lost, so clients send again what has already applied. */
export const connectionResets: SimulatedFault = {
  name: 'connection resets',
  async inject(target) {
    for (let left = target.dice.integer(1, 6); left > 0; left--) {
      const id = await target.next('entries committed');
      if (id === undefined) return;
      target.note(`the connections of clients to ${id} are reset`);
      target.world.pipes.reset(target.machine(id).clientAddress);
      await target.sleep(target.dice.spread(1, 200));
    }
  },
};

/** The cluster is well, so it ends the sessions of clients that hear nothing from it. */
export const clientPartition: SimulatedFault = {
  name: 'client partition',
  async inject(target) {
    const { dice, electionTimeoutMs, world } = target;
    const victims = world.pipes.clients.filter(() => dice.chance(0.7));
    if (victims.length === 0) return;
    const description = `${victims.length} of the clients are cut off`;
    target.note(description);
    const mends = victims.map((client) => world.pipes.cutOff(client));
    await target.sleep(dice.spread(2, 16) * electionTimeoutMs);
    for (const mend of mends) mend();
    target.note(`mended (${description})`);
  },
};
