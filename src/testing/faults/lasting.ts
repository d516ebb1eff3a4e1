// Faults of one node that never end.
import type { NodeId } from '../../protocol/ids.ts';
import { type Lane, laneOf } from '../../transport/peer-messages.ts';
import type { PeerEnvelope, Verdict } from '../memory-network.ts';
import type { SimulatedTarget } from '../simulator/fault-target.ts';

/** A leader that commits within `stallMs` is not replaced, so a slow node is slower than that. */
type LastingFault = (target: SimulatedTarget, id: NodeId, stallMs: number) => void;

export const LASTING_FAULTS: Readonly<Record<string, LastingFault>> = {
  killed: (target, id) => target.machine(id).kill(),
  'without power': (target, id) => target.machine(id).losePower(),
  frozen: (target, id) => target.pause(id),
  'with a hanging disk': (target, id) => target.machine(id).disk.hangFlushes(),
  wiped(target, id) {
    if (target.fleet.wipe(id)) target.machine(id).start();
  },
  'half connected'(target, id) {
    const lost = target.nodes.filter(() => target.dice.chance(0.5));
    disturb(target, id, ({ from, to }) =>
      lost.includes(from === id ? to : from) ? 'drop' : undefined,
    );
  },
  'with a dead lane'(target, id) {
    const lane = target.dice.pick(['control', 'data', 'data', 'bulk']);
    disturb(target, id, ({ message }) => (laneOf(message) === lane ? 'drop' : undefined));
  },
  'losing appends'(target, id) {
    disturb(target, id, ({ message }) => (message.type === 'append' ? 'drop' : undefined));
  },
  slow(target, id, stallMs) {
    const lanes = target.dice.pick<readonly Lane[]>([
      ['data'],
      ['data'],
      ['control'],
      ['control', 'data', 'bulk'],
    ]);
    const { dice, electionTimeoutMs } = target;
    const delayMs = Math.max(electionTimeoutMs * dice.spread(8, 30), stallMs + electionTimeoutMs);
    disturb(target, id, ({ message }) =>
      lanes.includes(laneOf(message)) ? { delayMs } : undefined,
    );
  },
};

/** Those that can keep forwarded writes from a leader whose heartbeats are still answered. */
export const LANE_FAULTS: readonly string[] = ['with a dead lane', 'slow'];

/** What the node sends, what it is sent, or both. */
function disturb(
  { dice, world }: SimulatedTarget,
  id: NodeId,
  judge: (envelope: PeerEnvelope) => Verdict,
): void {
  const ends = dice.pick([['from'], ['to'], ['from', 'to']] as const);
  world.trace.note(`that holds for messages ${ends.join(' and ')} ${id}`);
  world.network.intercept((envelope) =>
    ends.some((end) => envelope[end] === id) ? judge(envelope as PeerEnvelope) : undefined,
  );
}
