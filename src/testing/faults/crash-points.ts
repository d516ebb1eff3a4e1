import type { NodeId } from '../../protocol/ids.ts';
import type { SimulatedFault, SimulatedStage } from '../simulator/fault-target.ts';
import { isolate } from './partitions.ts';
import { startLater, suspend } from './processes.ts';

/** Moments that last a millisecond, which a fault at a random time would almost never hit. */
const MOMENTS = [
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
  'log purged',
  'rewriting entries forward',
];
const MOMENTS_OF_SHARDS = ['rewriting entries forward', 'replica dropped', 'membership appended'];

/** Waits for a node to reach a delicate moment, and strikes it there, a few times in a row. */
export const ambush: SimulatedFault = {
  name: 'ambush',
  async strike(stage) {
    const { dice } = stage;
    const moment = dice.pick(
      stage.fleet.groups.length > 1 && dice.chance(0.5) ? MOMENTS_OF_SHARDS : MOMENTS,
    );
    const blows: Promise<void>[] = [];
    const leader = stage.leader();
    if (leader !== undefined && dice.chance(0.5)) blows.push(hit(stage, leader));
    for (let left = dice.integer(1, 4); left > 0; left--) {
      const id = await stage.next(moment);
      if (id === undefined) break;
      if (dice.chance(0.5)) await stage.sleep(dice.spread(0.05, 20));
      stage.note(`ambush of ${id} after: ${moment}`);
      blows.push(hit(stage, id));
    }
    await Promise.all(blows);
  },
};

async function hit(stage: SimulatedStage, id: NodeId): Promise<void> {
  const blow = stage.dice.pick(['power', 'power', 'kill', 'isolate', 'isolate', 'pause']);
  if (blow === 'isolate') return isolate(stage, [id]);
  if (blow === 'pause') return suspend(stage, id);
  if (blow === 'kill') await stage.kill(id);
  else stage.machine(id).losePower();
  return startLater(stage, id);
}
