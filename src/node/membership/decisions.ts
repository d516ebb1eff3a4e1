// What the leader makes of a request to change the membership. Asking twice changes it once.
import { type ErrorCode, KeelsonError, unreachable } from '../../base/errors.ts';
import { MAX_NODE_ID, type NodeId } from '../../protocol/ids.ts';
import type { MemberChange } from '../../protocol/member-change.ts';
import { lastIdOf, type Membership, memberOf, type Roster } from '../../raft/membership.ts';
import { hasQuorum } from '../../raft/quorum.ts';
import { adding, demoting, editing, promoting, removing } from './edits.ts';

export const MAX_MEMBERS = 64;

export interface Situation {
  readonly membership: Membership;
  readonly leaderId: NodeId;
  /** Where the leader listens for peers now. */
  readonly leaderAddress: string | undefined;
  readonly nextIndex: number;
  /** Whether the member has answered a heartbeat that was sent after the request came. */
  isLive(id: NodeId): boolean;
  /** Whether the member has flushed any of this leader's log. */
  hasLog(id: NodeId): boolean;
  /** Whether every member that is up has had the time to answer. */
  readonly hasWaited: boolean;
  /** The live voter that is best placed to lead next. */
  readonly successor: NodeId | undefined;
  objectToRemoval(id: NodeId): KeelsonError | undefined;
}

export type Decision =
  | { readonly type: 'done'; readonly id: NodeId }
  | { readonly type: 'change'; readonly id: NodeId; readonly target: Roster }
  | { readonly type: 'handOver'; readonly to: NodeId }
  | { readonly type: 'wait' }
  | { readonly type: 'refuse'; readonly error: KeelsonError };

export function decide(change: MemberChange, situation: Situation): Decision {
  const { membership, leaderId, nextIndex: sinceIndex } = situation;
  const { action, id, address } = change;
  if (action === 'add') return decideAdd(change, situation);
  const member = memberOf(membership, id);
  const isVoter = membership.voters.includes(id);
  const done: Decision = { type: 'done', id };
  if (!member) {
    const wasRemoved = action === 'remove' && id > 0 && id <= lastIdOf(membership);
    return wasRemoved ? done : refuse('UNKNOWN_MEMBER', `The cluster has no node ${id}`);
  }

  switch (action) {
    case 'remove': {
      const error = situation.objectToRemoval(id);
      if (error) return { type: 'refuse', error };
      return id === leaderId
        ? transferLeadership(situation)
        : ifSafe(id, removing(membership, id), situation);
    }
    case 'demote':
      if (id === leaderId) return transferLeadership(situation);
      if (member.promotion === 'manual' || member.promotion === 'never') return done;
      return ifSafe(id, demoting(membership, id, { promotion: 'manual', sinceIndex }), situation);
    case 'promote':
      if (member.promotion === 'never')
        return refuse('INVALID_REQUEST', `Node ${id} is a replica, which never votes`);
      if (isVoter) return done;
      // A voter that is down raises the quorum, and adds nothing towards it.
      if (!situation.isLive(id)) return unsafe(situation, `Node ${id} does not answer`);
      // Restarted with no log, it would count as wiped, and a quorum that needed it be lost for good.
      return situation.hasLog(id)
        ? ifSafe(id, promoting(membership, id), situation)
        : unsafe(situation, `Node ${id} has none of the log yet`);
    case 'move':
      if (member.address === address) return done;
      return (
        addressTaken(membership, address) ?? {
          type: 'change',
          id,
          target: editing(membership, id, { address }),
        }
      );
    case 'transfer':
      if (id === leaderId) return done;
      if (!isVoter)
        return refuse('INVALID_REQUEST', `Node ${id} is not a voter, so it cannot lead`);
      return situation.isLive(id)
        ? { type: 'handOver', to: id }
        : unsafe(situation, `Node ${id} does not answer`);
    default:
      return unreachable(action);
  }
}

/** Both the voters of today and those of `target` must have a majority that is up. */
export function keepsQuorum(
  present: Membership,
  target: Roster,
  isLive: (id: NodeId) => boolean,
): boolean {
  return hasQuorum({ ...target, outgoingVoters: present.voters }, isLive);
}

function decideAdd(change: MemberChange, situation: Situation): Decision {
  const { membership, leaderId, leaderAddress, nextIndex: sinceIndex } = situation;
  const { address, incarnation, promotion } = change;
  const known = membership.members.find((member) => member.address === address);
  if (known && (change.id === 0 || change.id === known.id)) {
    // The default, `paired`, takes whatever place was made.
    if (promotion !== 'paired' && (promotion === 'never') !== (known.promotion === 'never')) {
      const kind = promotion === 'never' ? 'not a replica' : 'a replica';
      return refuse('MEMBER_EXISTS', `Node ${known.id} at ${address} is ${kind}; remove it first`);
    }
    const isOther = incarnation !== undefined && (known.incarnation ?? incarnation) !== incarnation;
    if (isOther && situation.isLive(known.id)) {
      return refuse('MEMBER_EXISTS', `Node ${known.id} is running at ${address} already`);
    }
    // If the member stays silent, the one who asks is that member, back with an empty directory.
    return isOther && !situation.hasWaited ? { type: 'wait' } : { type: 'done', id: known.id };
  }

  const id = change.id || nextId(membership);
  const rival = memberOf(membership, id);
  if (rival) return refuse('MEMBER_EXISTS', `The id ${id} belongs to the node at ${rival.address}`);
  if (membership.members.length >= MAX_MEMBERS) {
    return refuse('INVALID_REQUEST', `A cluster has at most ${MAX_MEMBERS} members`);
  }
  if (leaderAddress === undefined) {
    return refuse('INVALID_REQUEST', 'The leader listens for no peers; start it with listenPeer');
  }
  // A lone node may have begun to listen, or have moved, too lately for its log to say so.
  const isAlone = membership.members.length === 1;
  const present = isAlone ? editing(membership, leaderId, { address: leaderAddress }) : membership;
  const target = adding(present, { id, address, incarnation, promotion, sinceIndex });
  return addressTaken(present, address) ?? { type: 'change', id, target };
}

/** One past the highest so far, or if ids have run out that way, the lowest that is free. */
function nextId(membership: Membership): NodeId {
  let id = lastIdOf(membership) < MAX_NODE_ID ? lastIdOf(membership) + 1 : 1;
  while (memberOf(membership, id)) id++;
  return id;
}

function addressTaken({ members }: Roster, address: string | undefined): Decision | undefined {
  const owner = members.find((member) => member.address === address);
  return owner && refuse('MEMBER_EXISTS', `The address ${address} belongs to node ${owner.id}`);
}

function transferLeadership(situation: Situation): Decision {
  const { successor: to, leaderId } = situation;
  if (to !== undefined) return { type: 'handOver', to };
  return unsafe(situation, `No other voter is up to take over from node ${leaderId}`);
}

function ifSafe(id: NodeId, target: Roster, situation: Situation): Decision {
  if (keepsQuorum(situation.membership, target, situation.isLive))
    return { type: 'change', id, target };
  const silent = target.voters.filter((voter) => !situation.isLive(voter)).join(', ');
  return unsafe(
    situation,
    `The change would leave no live quorum; these voters do not answer: ${silent}`,
  );
}

function unsafe({ hasWaited }: Situation, problem: string): Decision {
  return hasWaited ? refuse('UNSAFE_CHANGE', problem) : { type: 'wait' };
}

function refuse(code: ErrorCode, problem: string): Decision {
  return { type: 'refuse', error: new KeelsonError(code, problem) };
}
