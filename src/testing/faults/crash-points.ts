import type { NodeId } from '../../protocol/ids.ts';
import type { SimulatedFault, SimulatedTarget } from '../simulator/fault-target.ts';
import { isolate } from './partitions.ts';
import { startLater, suspend } from './processes.ts';

/** Moments that last a millisecond, which a fault at a random time would almost never hit. */
const CRASH_POINTS = [
  'leader elected',
  'vote granted',
  'entries committed',
  'log truncated',
  'disk write',
  'file name changed',
  'membership appended',
  'successor invited',
  'snapshot chunk sent',
  'snapshot file renamed or removed',
  'log replaced by a snapshot',
  'keys flushed',
  'log purged',
  'rewriting entries forward',
];
const SHARD_CRASH_POINTS = ['rewriting entries forward', 'replica dropped', 'membership appended'];

/** Waits for a node to reach a crash point, and disrupts it there, a few times in a row. */
export const crashPoints: SimulatedFault = {
  // Users see this name, in `SimulationResult.paths`.
  name: 'ambush',
  async inject(target) {
    const { dice } = target;
    const point = dice.pick(
      target.fleet.groups.length > 1 && dice.chance(0.5) ? SHARD_CRASH_POINTS : CRASH_POINTS,
    );
    const disruptions: Promise<void>[] = [];
    const leader = target.leader();
    if (leader !== undefined && dice.chance(0.5)) disruptions.push(disrupt(target, leader));
    for (let left = dice.integer(1, 4); left > 0; left--) {
      const id = await target.next(point);
      if (id === undefined) break;
      if (dice.chance(0.5)) await target.sleep(dice.spread(0.05, 20));
      target.note(`${id} is disrupted after: ${point}`);
      disruptions.push(disrupt(target, id));
    }
    await Promise.all(disruptions);
  },
};

async function disrupt(target: SimulatedTarget, id: NodeId): Promise<void> {
  const kind = target.dice.pick(['power', 'power', 'kill', 'isolate', 'isolate', 'pause']);
  if (kind === 'isolate') return isolate(target, [id]);
  if (kind === 'pause') return suspend(target, id);
  if (kind === 'kill') await target.kill(id);
  else target.machine(id).losePower();
  return startLater(target, id);
}
