// The edits that a change of membership is made of.
import type { NodeId } from '../../protocol/ids.ts';
import type { Member, Roster } from '../../raft/membership.ts';

export function adding({ members, voters }: Roster, member: Member): Roster {
  return { members: [...members, member], voters };
}

export function removing({ members, voters }: Roster, id: NodeId): Roster {
  return {
    members: members.filter((member) => member.id !== id),
    voters: voters.filter((voter) => voter !== id),
  };
}

export function editing({ members, voters }: Roster, id: NodeId, fields: Partial<Member>): Roster {
  return {
    members: members.map((member) => (member.id === id ? { ...member, ...fields } : member)),
    voters,
  };
}

export function promoting(roster: Roster, id: NodeId): Roster {
  const { members, voters } = editing(roster, id, { promotion: undefined, sinceIndex: undefined });
  return { members, voters: [...voters, id] };
}

export function demoting(
  roster: Roster,
  id: NodeId,
  wait: Pick<Member, 'promotion' | 'sinceIndex'>,
): Roster {
  return {
    members: editing(roster, id, wait).members,
    voters: roster.voters.filter((voter) => voter !== id),
  };
}
