import { KeelsonError } from '../base/errors.ts';
import { checkReachable } from '../platform/sockets/address.ts';
import type { MemberChange } from '../protocol/member-change.ts';
import { malformed } from '../protocol/protobuf/protobuf.ts';
import type { Entry } from '../raft/entry.ts';
import { membershipIn } from '../raft/membership.ts';
import type { Append } from '../raft/messages.ts';
import type { PeerMessage } from './peer-messages.ts';

/** Refuses a message that no node would send, before it can break an invariant and stop this one. */
export function checkPeerMessage(message: PeerMessage): void {
  if (message.type === 'append') checkAppend(message);
  if (message.type === 'changeRequest') checkChange(message.change);
}

export function checkChange({ action, address, incarnation }: MemberChange): void {
  if (action === 'add' || action === 'move') checkReachable(address ?? '');
  if ((incarnation?.length ?? 0) > 64) throw malformed('an incarnation is too long');
}

function checkAppend({ term, previous, entries }: Append): void {
  let before = previous;
  for (const entry of entries) {
    if (entry.index !== before.index + 1 || entry.term < before.term || entry.term > term) {
      throw malformed('the entries of an append are out of order');
    }
    if (entry.kind === 'membership' && !holdsMembership(entry)) {
      throw malformed('an entry holds no membership');
    }
    before = entry;
  }
}

function holdsMembership(entry: Entry): boolean {
  try {
    const { members, voters, outgoingVoters } = membershipIn(entry).membership;
    return [...members.map(({ id }) => id), ...voters, ...outgoingVoters].every(Number.isInteger);
  } catch (error) {
    if (error instanceof KeelsonError) throw error;
    return false;
  }
}
