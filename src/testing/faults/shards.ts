// What befalls a node's replicas of the shards, apart from its part in group 0.
import { MAIN_GROUP } from '../../protocol/ids.ts';
import type { Message } from '../../raft/messages.ts';
import type { SimulatedFault } from '../simulator/fault-target.ts';
import { unless, unlessExpected } from '../workloads/actor.ts';
import { holdFault, pickVictim, pickVictims } from './fault.ts';
import { startLater } from './processes.ts';

/** A node is up, and its shards' leaders know that, long before it learns which shards it holds. */
export const lateDirectory: SimulatedFault = {
  name: 'late directory',
  async inject(target) {
    const { dice, electionTimeoutMs, fleet, world } = target;
    // A shard's founder knows whom to ask. A replica that has moved here does not.
    const id = dice.chance(0.7) ? Math.max(...target.nodes) : dice.pick(target.nodes);
    if (!fleet.wipe(id)) await target.kill(id);
    // It opens its replicas only once it has read the directory as of now.
    const lostType = dice.pick(['append', 'readReply', 'readReply']);
    target.note(`no ${lostType} of group 0 reaches ${id}`);
    const remove = world.network.intercept(({ to, group, message }) =>
      to === id && group === MAIN_GROUP && message.type === lostType ? 'drop' : undefined,
    );
    await startLater(target, id);
    await target.sleep(dice.spread(3, 8) * electionTimeoutMs);
    remove();
  },
};

/** Nodes restart while group 0 can have no leader. One may have stored a directory from before its replicas moved. */
export const staleDirectory: SimulatedFault = {
  name: 'stale directory',
  async inject(target) {
    const { dice, electionTimeoutMs, world } = target;
    const moved = dice.chance(0.7) ? pickVictim(target) : undefined;
    if (moved !== undefined) {
      target.note(`${moved} no longer notes what group 0 commits`);
      target.machine(moved).process?.loseCommitNotes(MAIN_GROUP);
      await target.change('drain', moved);
      await target.next('replica dropped');
      await holdFault(target);
      await target.change('undrain', moved);
      if (dice.chance(0.7)) await target.next('membership appended');
      await holdFault(target);
    }
    target.note('group 0 is silenced');
    const mend = world.network.intercept(({ group, message }) =>
      group === MAIN_GROUP && message.type !== 'hostBeat' ? 'drop' : undefined,
    );
    const victims = [...new Set([moved ?? [], pickVictims(target)].flat())];
    await Promise.all(victims.map((id) => target.kill(id)));
    await Promise.all(victims.map((id) => target.start(id)));
    await target.sleep(dice.spread(3, 8) * electionTimeoutMs);
    mend();
  },
};

/** A replica that moves to a new node gets the log as far as its own admission, and no further. */
export const laggingNewcomer: SimulatedFault = {
  name: 'lagging newcomer',
  async inject(target) {
    const { electionTimeoutMs, world } = target;
    await target.join('voter');
    const id = Math.max(...target.nodes);
    target.note(`${id} gets no entries of a shard past its admission`);
    const remove = world.network.intercept(({ to, group, message }) => {
      const sent = message as Message;
      if (to !== id || group === MAIN_GROUP || sent.type !== 'append') return undefined;
      const { members } = world.safety.of(group).memberships.latest.membership;
      const { sinceIndex = Infinity } = members.find((member) => member.id === id) ?? {};
      return sent.previous.index >= sinceIndex && sent.entries.length > 0 ? 'drop' : undefined;
    });
    // So that the log has gone on by the time that the admission is committed.
    const stopWriting = world.trace.onReach('membership appended', (by) => {
      const { instance } = world.machines.get(by ?? 0)?.process ?? {};
      for (const group of target.fleet.groups
        .filter((each) => world.leaders(each)[0] === by)
        .filter(Boolean))
        instance
          ?.write?.(group, electionTimeoutMs)
          .catch(unless('PERMISSION_DENIED'))
          .catch(unlessExpected);
    });
    await target.sleep(8 * electionTimeoutMs);
    stopWriting();
    remove();
  },
};
