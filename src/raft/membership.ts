import type { Entry, NodeId } from './entry.ts';

export interface Member {
  readonly id: NodeId;
  /** Where it listens for peers. A node that opens no socket has none. */
  readonly address?: string | undefined;
}

/** Who is in a group. A member that is in neither list of voters is a learner. */
export interface Membership {
  /** In order of id. */
  readonly members: readonly Member[];
  readonly voters: readonly NodeId[];
  /** During a change, the voters from before it. Decisions then need a majority of each list. */
  readonly outgoingVoters: readonly NodeId[];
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

export function encodeMembership(membership: Membership): Uint8Array {
  return new TextEncoder().encode(JSON.stringify(membership));
}

export function membershipIn(entry: Entry): LoggedMembership {
  const membership = JSON.parse(new TextDecoder().decode(entry.data)) as Membership;
  return { index: entry.index, membership };
}

export function isMembershipData(data: Uint8Array): boolean {
  try {
    const { members, voters, outgoingVoters } = JSON.parse(
      new TextDecoder().decode(data),
    ) as Membership;
    return [...members.map(({ id }) => id), ...voters, ...outgoingVoters].every(Number.isInteger);
  } catch {
    return false;
  }
}

/** The first entry of a new group. Each founder writes the same one, so it starts out committed. */
export function foundingEntry(founders: readonly Member[]): Entry {
  const members = founders.toSorted((a, b) => a.id - b.id);
  const voters = members.map(({ id }) => id);
  const data = encodeMembership({ members, voters, outgoingVoters: [] });
  return { index: 1, term: 1, kind: 'membership', timeMs: 0, data };
}
