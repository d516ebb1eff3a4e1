import type { NodeId } from '../../protocol/ids.ts';
import type { Dice } from '../world/seeded-random.ts';

/** One direction between two nodes. */
export type Link = readonly [from: NodeId, to: NodeId];

export type MemberAction =
  'remove' | 'promote' | 'demote' | 'transferLeadership' | 'drain' | 'undrain';

/** A cluster that faults are injected into, simulated or real. Faults may overlap. */
export interface FaultTarget {
  readonly dice: Dice;
  /** Oldest first. One that has been removed is among them until it has stopped. */
  readonly nodes: readonly NodeId[];
  readonly electionTimeoutMs: number;
  leader(): NodeId | undefined;
  /** Ends early when the time for faults is over. */
  sleep(durationMs: number): Promise<void>;
  note(text: string): void;
  /** Loses all that is sent over these links, and gives the way to mend them. */
  cut(links: readonly Link[]): Promise<() => Promise<void>>;
  /** Each of these does nothing to a node that is already as it asks. */
  kill(id: NodeId): Promise<void>;
  start(id: NodeId): Promise<void>;
  /** Asks for a graceful stop. */
  stop(id: NodeId): Promise<void>;
  pause(id: NodeId): void;
  resume(id: NodeId): void;
  /** Starts a new node that joins, unless the cluster has room for no more. */
  join(role: 'voter' | 'replica'): Promise<void>;
  /** Asks some node for a change. It resolves however that turns out. */
  change(action: MemberAction, id: NodeId): Promise<void>;
}

export interface Fault<On extends FaultTarget = FaultTarget> {
  readonly name: string;
  /** Starts the fault, lets it last, and undoes what can be undone. */
  inject(target: On): Promise<void>;
}

/** The leader about half of the time, since that is where a fault does most. */
export function pickVictim(target: FaultTarget): NodeId {
  const leader = target.dice.chance(0.5) ? target.leader() : undefined;
  return leader ?? target.dice.pick(target.nodes);
}

/** Mostly one node, and otherwise any number up to all. */
export function pickVictims(target: FaultTarget): NodeId[] {
  const { dice, nodes } = target;
  const first = pickVictim(target);
  const more = dice.chance(0.6) ? 0 : dice.integer(0, nodes.length - 1);
  return [first, ...dice.shuffled(nodes.filter((id) => id !== first)).slice(0, more)];
}

/** Lets a fault last: from too short to be noticed, to several elections. */
export function holdFault(target: FaultTarget): Promise<void> {
  const { dice, electionTimeoutMs } = target;
  const timeouts = dice.chance(0.3) ? dice.spread(0.01, 1) : dice.spread(1, 6);
  return target.sleep(timeouts * electionTimeoutMs);
}
