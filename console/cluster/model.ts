// Joins what each node says of itself with what the leader says of it.

import type { MemberStatus } from '../../src/protocol/node-status.ts';
import type { Status } from '../../src/protocol/store-status.ts';
import type { NodeView } from '../api.ts';
import type { Tone } from '../parts.tsx';

export type Role = Status['role'] | 'replica' | 'stopped' | 'offline';

export interface Member extends NodeView {
  readonly role: Role;
  readonly tone: Tone;
  /** Whether it is the leader or in touch with it. */
  readonly isInTouch: boolean;
  /** How many committed entries it is behind. */
  readonly lag: number | undefined;
  /** What is amiss, in a word or two. */
  readonly note: string | undefined;
}

export interface Cluster {
  readonly members: readonly Member[];
  readonly leaderId: number | undefined;
  readonly term: number;
  /** That of the leader, or else of the node that knows most. */
  readonly status: Status | undefined;
  readonly health: { readonly tone: Tone; readonly label: string };
}

const WAITS = {
  catchingUp: 'catching up',
  unreachable: 'unreachable',
  partner: 'waits for a partner',
  operator: 'waits to be promoted',
};

export function clusterOf(nodes: readonly NodeView[]): Cluster {
  const rank = ({ role, leaderId }: Status): number =>
    role === 'leader' ? 2 : Number(leaderId !== undefined);
  const [status] = nodes
    .flatMap(({ report }) => report?.status ?? [])
    .sort((a, b) => b.term - a.term || rank(b) - rank(a) || b.appliedIndex - a.appliedIndex);
  // Followers believe in a leader for a while after it has stopped or stepped down.
  const named = nodes.find(({ id }) => id === status?.leaderId);
  const isGone =
    named?.local?.state === 'stopped' || (named?.report && named.report.status.role !== 'leader');
  const leaderId = isGone ? undefined : named?.id;
  const members = nodes.map((node) => memberOf(node, leaderId, status));
  return {
    members,
    leaderId,
    term: status?.term ?? 0,
    status,
    health: healthOf(members, leaderId, status),
  };
}

function memberOf(node: NodeView, leaderId: number | undefined, best: Status | undefined): Member {
  const own = node.report?.status;
  const listed = best?.members.find(({ id }) => id === node.id);
  const isLeader = node.id === leaderId;
  const isStopped = node.local?.state === 'stopped';
  const isFollowing = own
    ? own.leaderId === leaderId && listed?.isReachable !== false
    : listed?.isReachable === true;
  const isInTouch = !isStopped && leaderId !== undefined && (isLeader || isFollowing);
  const role = isStopped ? 'stopped' : roleOf(own, listed, isLeader, isInTouch);
  const isLost = !isStopped && !isInTouch && leaderId !== undefined;
  const note =
    (node.local?.state === 'isolated' && 'isolated') ||
    (isLost && own && 'unreachable') ||
    (listed?.wait && WAITS[listed.wait.reason]) ||
    undefined;
  // A new leader has 0 for a member that has not answered it yet.
  const reached = own?.appliedIndex ?? (listed?.matchIndex || undefined);
  const lag = best && reached !== undefined ? Math.max(0, best.commitIndex - reached) : undefined;
  return { ...node, role, tone: toneOf(role, isInTouch), isInTouch, lag, note };
}

function roleOf(
  own: Status | undefined,
  listed: MemberStatus | undefined,
  isLeader: boolean,
  isInTouch: boolean,
): Role {
  if (isLeader) return 'leader';
  if (!own && !isInTouch) return 'offline';
  if (listed && listed.role !== 'voter') return listed.role;
  return own?.role ?? 'follower';
}

function toneOf(role: Role, isInTouch: boolean): Tone {
  if (role === 'stopped') return 'quiet';
  if (role === 'offline') return 'bad';
  if (!isInTouch) return 'warn';
  return role === 'leader' ? 'leader' : 'good';
}

function healthOf(
  members: readonly Member[],
  leaderId: number | undefined,
  status: Status | undefined,
): Cluster['health'] {
  if (status?.alarms.length) return { tone: 'bad', label: 'Replicas differ' };
  // A node of release 0.1.0 leaves the field out.
  const raised = new Set(status?.raisedAlarms?.map(({ kind }) => kind.toUpperCase()));
  if (raised.size > 0) return { tone: 'bad', label: `Alarm: ${[...raised].join(', ')}` };
  if (leaderId === undefined) return { tone: 'bad', label: 'No leader' };
  const inTouch = members.filter(({ isInTouch }) => isInTouch).length;
  if (inTouch === members.length) return { tone: 'good', label: 'Healthy' };
  return { tone: 'warn', label: `${inTouch} of ${members.length} in touch` };
}
