// What operators have done to clusters of three voters or more.
import type { Client } from '../../../client/client.ts';
import { majorityOf } from '../../../raft/quorum.ts';
import { Violation } from '../../violation.ts';
import { unless } from '../../workloads/actor.ts';
import { SimulatedDisk } from '../../world/disk.ts';
import { Machine, peerAddressOf } from '../cluster/machine.ts';
import { joined, type Operator, stuck } from './operator.ts';

/** What the docs say that it costs. With `the quorum`, nothing is served, and no other data either. */
export type Cost = 'nothing' | 'the quorum' | 'the data';

const OTHER_HOST = 99;

export const MISTAKES: Readonly<Record<string, (operator: Operator) => Promise<Cost>>> = {
  async 'wipes a majority while the rest are down'(operator) {
    const wiped = someMajority(operator);
    for (const machine of operator.members) machine.kill();
    for (const machine of wiped) machine.wipe();
    await operator.wait(1);
    for (const machine of wiped) operator.start(machine, operator.founding);
    // The others may come back at any moment of the new founding.
    await operator.wait(operator.dice.spread(0.5, 6));
    for (let left = operator.dice.integer(0, 12); left > 0; left--)
      await operator.call(wiped, (kv) => kv.put(`second/${left}`, ''), 1);
    for (const machine of operator.members) machine.start();
    return 'the data';
  },

  async 'wipes a majority while the rest run'(operator) {
    const wiped = someMajority(operator).slice(0, operator.voters.length - 1);
    for (const machine of wiped) machine.wipe();
    for (const machine of wiped) operator.start(machine, operator.founding);
    return 'the quorum';
  },

  async 'wipes each node once the last is ready'(operator) {
    for (const machine of operator.dice.shuffled(operator.voters).slice(0, 3)) {
      machine.wipe();
      operator.start(machine, operator.founding);
      await operator.ready(machine);
    }
    return 'nothing';
  },

  async 'starts a copy of a member that runs'(operator) {
    const { id, disk, setup } = operator.dice.pick(operator.voters);
    operator.world.safety.isSuspended = true;
    const copy = new Machine(operator.world, id, setup, OTHER_HOST);
    copy.disk.copyFrom(disk);
    copy.start();
    await operator.wait(10);
    if (copy.failure?.code === 'MEMBER_EXISTS') return 'nothing';
    throw new Violation('one process for each member', `A copy of node ${id} runs beside it`);
  },

  async 'starts a node alone, and then with join'(operator) {
    const { voters, world } = operator;
    world.safety.isSuspended = true;
    const { setup } = operator.dice.pick(voters);
    const options = {
      ...setup.options,
      members: undefined,
      join: undefined,
      listenPeer: peerAddressOf(OTHER_HOST),
    };
    const stray = new Machine(world, OTHER_HOST, { options });
    stray.start();
    await operator.wait(4);
    stray.kill();
    operator.start(stray, { join: voters.map(({ peerAddress }) => peerAddress) });
    await operator.wait(8);
    if (stray.failure?.code === 'DIRECTORY_MISMATCH') return 'nothing';
    throw new Violation(
      'no setting is passed over',
      'A node that was told to join serves on its own',
    );
  },

  async 'puts an old copy back'(operator) {
    const machine = operator.dice.pick(operator.voters);
    const [old, { incarnation }] = [new SimulatedDisk(operator.dice.random), machine];
    machine.kill();
    old.copyFrom(machine.disk);
    machine.start();
    await operator.ready(machine);
    await operator.wait(1);
    machine.wipe();
    machine.disk.copyFrom(old);
    machine.start();
    await operator.wait(5);
    await operator.ready(machine);
    if (machine.incarnation !== incarnation) return 'nothing';
    throw new Violation('an old copy is caught', `Node ${machine.id} votes from an earlier state`);
  },

  async 'removes an id, adds it again, and wipes it'(operator) {
    const machine = operator.dice.pick(operator.voters);
    const others = operator.voters.filter((other) => other !== machine);
    await operator.call(others, (kv) => kv.cluster.remove(machine.id).then(() => true));
    machine.wipe();
    await operator.wait(1);
    const join = others.map(({ peerAddress }) => peerAddress);
    operator.start(machine, { members: undefined, listenPeer: machine.peerAddress, join });
    await operator.ready(machine);
    await operator.wait(4);
    machine.wipe();
    operator.start(machine, operator.founding);
    return 'nothing';
  },

  async 'restores a majority, and then wipes one'(operator) {
    const backup = await operator
      .call(operator.voters, (kv) => joined(kv.cluster.backup()))
      .then((taken) => taken ?? Promise.reject(stuck('No backup is taken')))
      .catch(unless('PERMISSION_DENIED'));
    // Once there are users, only root may take one.
    if (!backup) return 'nothing';
    await operator.call(operator.voters, (kv) => kv.put('lost', ''));
    const restored = someMajority(operator);
    for (const machine of operator.members) machine.kill();
    for (const machine of restored) await operator.restore(machine, backup);
    for (const machine of restored) operator.start(machine, operator.founding);
    await operator.call(restored, (kv) => kv.put('second', ''));
    for (const machine of operator.members) machine.start();
    await operator.wait(2);
    const wiped = operator.dice.pick(restored);
    wiped.wipe();
    wiped.start();
    if (restored.length === operator.voters.length) await operator.ready(wiped);
    return 'the data';
  },
};

function someMajority(operator: Operator): Machine<Client>[] {
  const { dice, voters, world } = operator;
  world.safety.isSuspended = operator.mayDisagree = true;
  return dice.shuffled(voters).slice(0, dice.integer(majorityOf(voters.length), voters.length));
}
