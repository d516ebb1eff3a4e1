import { checkVersion } from '../base/format-version.ts';
import type { NodeId } from '../protocol/ids.ts';
import type { Promotion } from '../protocol/member-change.ts';
import { CLUSTER_VERSION } from '../protocol/versions.ts';
import type { Entry } from './entry.ts';

/** One node of a Raft group. */
export interface Member {
  /** Unique in the group. */
  readonly id: NodeId;
  /** Where it listens for peers. A node that opens no socket has none. */
  readonly address?: string | undefined;
  /** Its name, as it last told a leader. Recorded from version 2 on, and only in the main group. */
  readonly name?: string | undefined;
  /** Where it listens for clients. Recorded as `name` is. */
  readonly clientAddress?: string | undefined;
  /** Names its data directory. A node of the same id with another has forgotten its promises. */
  readonly incarnation?: string | undefined;
  /** Another directory may have had this id, so an entry with the id alone may mean that one. */
  readonly wasReadmitted?: boolean | undefined;
  /** When it becomes a voter, while it is none. By default `paired`. */
  readonly promotion?: Promotion | undefined;
  /** The log index at which it began to wait as a learner. */
  readonly sinceIndex?: number | undefined;
  /** It is a member only until the joint membership ends. */
  readonly isLeaving?: boolean | undefined;
  /**
   * The same for all: see `historyIdOf`. It stands on each member because release 0.1.0, as a leader,
   * keeps the fields of a member that it does not know, and drops those of a membership.
   */
  readonly historyId?: string | undefined;
}

/** What a change of membership aims at. */
export interface Roster {
  /** All that are to be members, learners included. */
  readonly members: readonly Member[];
  /** The ids of those that are to vote. There must be at least one. */
  readonly voters: readonly NodeId[];
  /** A version to raise the group to. By default it stays as it is. */
  readonly version?: number | undefined;
}

/** Who is in a group. A member that is in neither list of voters is a learner. */
export interface Membership {
  /** In order of id. */
  readonly members: readonly Member[];
  /** The ids of the members that vote. */
  readonly voters: readonly NodeId[];
  /** During a change, the voters from before it. Decisions then need a majority of each list. */
  readonly outgoingVoters: readonly NodeId[];
  /** The highest id that a member has had, so that none is handed out twice. */
  readonly lastId?: NodeId;
  /**
   * Says which formats the group writes from this entry on, 1 by default. It never falls. It is also
   * the entry's own format version, so a release that cannot run it stops here.
   */
  readonly version?: number | undefined;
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

/** Whether the member has had another data directory before the one of this incarnation. */
export function hasLostData(roster: Roster, id: NodeId, incarnation: string): boolean {
  const { incarnation: recorded = incarnation, wasReadmitted = false } = memberOf(roster, id) ?? {};
  return wasReadmitted || recorded !== incarnation;
}

export function isJoint({ outgoingVoters }: Membership): boolean {
  return outgoingVoters.length > 0;
}

export function lastIdOf({ members, lastId = 0 }: Membership): NodeId {
  return Math.max(lastId, ...members.map(({ id }) => id));
}

export function versionOf({ version = 1 }: Roster): number {
  return version;
}

/**
 * Two logs that agree in an index and a term are equal only if they have one history. Groups that
 * were founded alike begin in the same terms, so each draws a random id to be told apart by.
 */
export function historyIdOf({ members }: Roster): string | undefined {
  return members.find(({ historyId }) => historyId !== undefined)?.historyId;
}

export function inHistory<Of extends Roster>(roster: Of, historyId: string | undefined): Of {
  if (historyId === undefined) return roster;
  return { ...roster, members: roster.members.map((member) => ({ ...member, historyId })) };
}

/** Version 1 goes unnamed, so that it is stored just as the first release stores it. */
function atVersion(membership: Membership, version: number): Membership {
  return version > 1 ? { ...membership, version } : membership;
}

/** The first step from `present` to `target`. It is the only one if the voters stay the same. */
export function enterChange(present: Membership, target: Roster): Membership {
  const voters = target.voters.toSorted((a, b) => a - b);
  const leaving = present.members
    .filter(({ id }) => present.voters.includes(id) && !memberOf(target, id))
    .map((member) => ({ ...member, isLeaving: true }));
  const joint = {
    members: [...target.members, ...leaving].sort((a, b) => a.id - b.id),
    voters,
    outgoingVoters: voters.join() === present.voters.join() ? [] : present.voters,
    lastId: lastIdOf(present),
  };
  const version = Math.max(versionOf(present), versionOf(target));
  return atVersion(inHistory(joint, historyIdOf(present)), version);
}

export function finishChange(joint: Membership): Membership {
  const members = joint.members.filter(({ isLeaving }) => !isLeaving);
  const next = { members, voters: joint.voters, outgoingVoters: [], lastId: lastIdOf(joint) };
  return atVersion(next, versionOf(joint));
}

export function encodeMembership(membership: Membership): Uint8Array {
  return new TextEncoder().encode(JSON.stringify({ version: 1, ...membership }));
}

export function membershipIn({ index, data }: Entry): LoggedMembership {
  const { version, ...membership } = JSON.parse(new TextDecoder().decode(data)) as Membership & {
    readonly version: number;
  };
  checkVersion(`The membership in entry ${index}`, version, CLUSTER_VERSION);
  return { index, membership: atVersion(membership, version) };
}

/** The first entry of a new group. Each founder writes the same one, so it starts out committed. */
export function foundingEntry(founders: readonly Member[], version = 1): Entry {
  const members = founders.toSorted((a, b) => a.id - b.id);
  const voters = members.map(({ id }) => id);
  const data = encodeMembership({ members, voters, outgoingVoters: [], version });
  return { index: 1, term: 1, kind: 'membership', timeMs: 0, data };
}
