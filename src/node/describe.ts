import { isVoter } from '../raft/membership.ts';
import type { Raft } from '../raft/raft.ts';
import type { Transport } from '../transport/transport.ts';
import type { GroupStatus, MemberStatus } from './status.ts';

export function describeGroup(raft: Raft, appliedIndex: number, transport: Transport): GroupStatus {
  const { role, term, leaderId, lastIndex, commitIndex, membership } = raft;
  const members = membership.members.map(
    ({ id, address }): MemberStatus => ({
      id,
      role: isVoter(membership, id) ? 'voter' : 'learner',
      peerAddress: address,
      clientAddress: transport.clientAddressOf(id),
    }),
  );
  return {
    role: role === 'preCandidate' ? 'candidate' : role,
    term,
    leaderId,
    lastIndex,
    commitIndex,
    appliedIndex,
    members,
  };
}
