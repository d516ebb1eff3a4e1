import { checkVersion } from '../base/format-version.ts';
import type { NodeId } from '../protocol/ids.ts';
import type { Promotion } from '../protocol/member-change.ts';
import type { Entry } from './entry.ts';

/** Of the JSON in a membership entry. */
const VERSION = 1;

export interface Member {
  readonly id: NodeId;
  /** Where it listens for peers. A node that opens no socket has none. */
  readonly address?: string | undefined;
  /** Names its data directory. A node of the same id with another has forgotten its promises. */
  readonly incarnation?: string | undefined;
  /** When it becomes a voter, while it is none. By default `paired`. */
  readonly promotion?: Promotion | undefined;
  /** The log index at which it began to wait as a learner. */
  readonly sinceIndex?: number | undefined;
  /** It is a member only until the joint membership ends. */
  readonly isLeaving?: boolean | undefined;
}

/** What a change of membership aims at. */
export interface Roster {
  readonly members: readonly Member[];
  readonly voters: readonly NodeId[];
}

/** Who is in a group. A member that is in neither list of voters is a learner. */
export interface Membership {
  /** In order of id. */
  readonly members: readonly Member[];
  readonly voters: readonly NodeId[];
  /** During a change, the voters from before it. Decisions then need a majority of each list. */
  readonly outgoingVoters: readonly NodeId[];
  /** The highest id that a member has had, so that none is handed out twice. */
  readonly lastId?: NodeId;
}

/** A membership, and the index of the entry that brought it. */
export interface LoggedMembership {
  readonly index: number;
  readonly membership: Membership;
}

/** What a node knows before its log has told it anything. */
export const NO_MEMBERSHIP: LoggedMembership = {
  index: 0,
  membership: { members: [], voters: [], outgoingVoters: [] },
};

export function isVoter({ voters, outgoingVoters }: Membership, id: NodeId): boolean {
  return voters.includes(id) || outgoingVoters.includes(id);
}

export function memberOf({ members }: Roster, id: NodeId): Member | undefined {
  return members.find((member) => member.id === id);
}

export function isJoint({ outgoingVoters }: Membership): boolean {
  return outgoingVoters.length > 0;
}

export function lastIdOf({ members, lastId = 0 }: Membership): NodeId {
  return Math.max(lastId, ...members.map(({ id }) => id));
}

/** The first step from `present` to `target`. It is the only one if the voters stay the same. */
export function enterChange(present: Membership, target: Roster): Membership {
  const voters = target.voters.toSorted((a, b) => a - b);
  const leaving = present.members
    .filter(({ id }) => present.voters.includes(id) && !memberOf(target, id))
    .map((member) => ({ ...member, isLeaving: true }));
  return {
    members: [...target.members, ...leaving].sort((a, b) => a.id - b.id),
    voters,
    outgoingVoters: voters.join() === present.voters.join() ? [] : present.voters,
    lastId: lastIdOf(present),
  };
}

export function finishChange(joint: Membership): Membership {
  const members = joint.members.filter(({ isLeaving }) => !isLeaving);
  return { members, voters: joint.voters, outgoingVoters: [], lastId: lastIdOf(joint) };
}

export function encodeMembership(membership: Membership): Uint8Array {
  return new TextEncoder().encode(JSON.stringify({ version: VERSION, ...membership }));
}

export function membershipIn({ index, data }: Entry): LoggedMembership {
  const { version, ...membership } = JSON.parse(new TextDecoder().decode(data)) as Membership & {
    readonly version: number;
  };
  checkVersion(`The membership in entry ${index}`, version, VERSION);
  return { index, membership };
}

/** The first entry of a new group. Each founder writes the same one, so it starts out committed. */
export function foundingEntry(founders: readonly Member[]): Entry {
  const members = founders.toSorted((a, b) => a.id - b.id);
  const voters = members.map(({ id }) => id);
  const data = encodeMembership({ members, voters, outgoingVoters: [] });
  return { index: 1, term: 1, kind: 'membership', timeMs: 0, data };
}
