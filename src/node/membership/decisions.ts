// What the leader makes of a request to change the membership. Asking twice changes it once.
import { type ErrorCode, KeelsonError, unreachable } from '../../base/errors.ts';
import { MAX_NODE_ID, type NodeId } from '../../protocol/ids.ts';
import type { MemberChange } from '../../protocol/member-change.ts';
import { lastIdOf, type Membership, memberOf, type Roster } from '../../raft/membership.ts';
import { hasQuorum } from '../../raft/quorum.ts';
import { adding, demoting, editing, promoting, removing } from './edits.ts';

export const MAX_MEMBERS = 64;

export interface DecisionInputs {
  readonly membership: Membership;
  readonly leaderId: NodeId;
  /** Where the leader listens for peers now. */
  readonly leaderAddress: string | undefined;
  readonly nextIndex: number;
  /** Whether the member has answered a heartbeat that was sent after the request came. */
  isLive(id: NodeId): boolean;
  /** Whether the member has flushed any of this leader's log. */
  hasLog(id: NodeId): boolean;
  /** Whether the member has flushed all that the log held when the request came. */
  keepsUp(id: NodeId): boolean;
  /** Whether the member is fetching or restoring a snapshot. */
  getsSnapshot(id: NodeId): boolean;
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

export function decide(change: MemberChange, inputs: DecisionInputs): Decision {
  const { membership, leaderId, nextIndex: sinceIndex } = inputs;
  const { action, id, address } = change;
  if (action === 'add') return decideAdd(change, inputs);
  const member = memberOf(membership, id);
  const isVoter = membership.voters.includes(id);
  const done: Decision = { type: 'done', id };
  if (!member) {
    const wasRemoved = action === 'remove' && id > 0 && id <= lastIdOf(membership);
    return wasRemoved ? done : refuse('UNKNOWN_MEMBER', `The cluster has no node ${id}`);
  }

  switch (action) {
    case 'remove': {
      const error = inputs.objectToRemoval(id);
      if (error) return { type: 'refuse', error };
      return id === leaderId
        ? transferLeadership(inputs)
        : ifSafe(id, removing(membership, id), inputs);
    }
    case 'demote':
      if (id === leaderId) return transferLeadership(inputs);
      if (member.promotion === 'manual' || member.promotion === 'never') return done;
      return ifSafe(id, demoting(membership, id, { promotion: 'manual', sinceIndex }), inputs);
    case 'promote':
      if (member.promotion === 'never')
        return refuse('INVALID_REQUEST', `Node ${id} is a replica, which never votes`);
      if (isVoter) return done;
      // A voter that is down raises the quorum, and adds nothing towards it.
      if (!inputs.isLive(id)) return unsafe(inputs, `Node ${id} does not answer`);
      // Restarted with no log, it would count as wiped, and a quorum that needed it be lost for good.
      return inputs.hasLog(id)
        ? ifSafe(id, promoting(membership, id), inputs)
        : unsafe(inputs, `Node ${id} has none of the log yet`);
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
      return inputs.isLive(id)
        ? handOver(id, inputs)
        : unsafe(inputs, `Node ${id} does not answer`);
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

function decideAdd(change: MemberChange, inputs: DecisionInputs): Decision {
  const { membership, leaderId, leaderAddress, nextIndex: sinceIndex } = inputs;
  const { address, incarnation, promotion } = change;
  const known = membership.members.find((member) => member.address === address);
  if (known && (change.id === 0 || change.id === known.id)) {
    // The default, `paired`, takes whatever place was made.
    if (promotion !== 'paired' && (promotion === 'never') !== (known.promotion === 'never')) {
      const kind = promotion === 'never' ? 'not a replica' : 'a replica';
      return refuse('MEMBER_EXISTS', `Node ${known.id} at ${address} is ${kind}; remove it first`);
    }
    const isOther = incarnation !== undefined && (known.incarnation ?? incarnation) !== incarnation;
    if (isOther && inputs.isLive(known.id)) {
      return refuse('MEMBER_EXISTS', `Node ${known.id} is running at ${address} already`);
    }
    // If the member stays silent, the one who asks is that member, back with an empty directory.
    return isOther && !inputs.hasWaited ? { type: 'wait' } : { type: 'done', id: known.id };
  }

  const id = change.id || nextId(membership);
  const rival = memberOf(membership, id);
  if (rival) return refuse('MEMBER_EXISTS', `The id ${id} belongs to the node at ${rival.address}`);
  if (membership.members.length >= MAX_MEMBERS) {
    return refuse('INVALID_REQUEST', `A cluster has at most ${MAX_MEMBERS} members`);
  }
  if (leaderAddress === undefined) {
    return refuse('INVALID_REQUEST', 'The leader has no peer port; restart it with listenPeer');
  }
  // A lone node may have begun to listen, or have moved, too lately for its log to say so.
  const isAlone = membership.members.length === 1;
  const present = isAlone ? editing(membership, leaderId, { address: leaderAddress }) : membership;
  const member = { id, address, incarnation, promotion, sinceIndex };
  const mayBeReused = id <= lastIdOf(membership);
  const target = adding(present, mayBeReused ? { ...member, wasReadmitted: true } : member);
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

function transferLeadership(inputs: DecisionInputs): Decision {
  const { successor: to, leaderId } = inputs;
  if (to !== undefined) return handOver(to, inputs);
  return unsafe(inputs, `No other voter is up to take over from node ${leaderId}`);
}

/** Writes wait during a handover, so it begins only once the successor has shown that it will be short. */
function handOver(to: NodeId, inputs: DecisionInputs): Decision {
  if (inputs.getsSnapshot(to))
    return unsafe(inputs, `Node ${to} is still catching up from a snapshot`);
  if (inputs.keepsUp(to)) return { type: 'handOver', to };
  return unsafe(inputs, `Node ${to} is too far behind to take over`);
}

function ifSafe(id: NodeId, target: Roster, inputs: DecisionInputs): Decision {
  if (keepsQuorum(inputs.membership, target, inputs.isLive)) return { type: 'change', id, target };
  const silent = target.voters.filter((voter) => !inputs.isLive(voter)).join(', ');
  return unsafe(
    inputs,
    `After this change, a majority of the voters would not be reachable; these voters do not answer: ${silent}`,
  );
}

function unsafe({ hasWaited }: DecisionInputs, problem: string): Decision {
  return hasWaited ? refuse('UNSAFE_CHANGE', problem) : { type: 'wait' };
}

function refuse(code: ErrorCode, problem: string): Decision {
  return { type: 'refuse', error: new KeelsonError(code, problem) };
}
