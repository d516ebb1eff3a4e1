// Asking the nodes of a cluster about themselves.

import { KeelsonError } from '../base/errors.ts';
import { socketPathOf } from '../platform/sockets/address.ts';
import type { MemberStatus } from '../protocol/node-status.ts';
import type { Status } from '../protocol/store-status.ts';
import { type ConnectionFlags, withClient } from './connection.ts';

/** Once one node has answered, the others get this long. */
const MEMBER_TIMEOUT_MS = 2000;

export interface NodeAnswer {
  readonly member: MemberStatus;
  /** Undefined if the node did not answer. */
  readonly status: Status | undefined;
}

export interface ClusterStatus {
  /** The leader's, if it answered. */
  readonly view: Status;
  readonly nodes: readonly NodeAnswer[];
}

/** Only the leader knows who lags and who waits. Without it, the view of any node. */
export async function leadersView(flags: ConnectionFlags): Promise<Status> {
  const first = await askAny(flags);
  const leader = first.members.find(({ id }) => id === first.leaderId);
  return (leader && (await ask(leader, first, flags))) ?? first;
}

export async function clusterStatus(flags: ConnectionFlags): Promise<ClusterStatus> {
  const first = await askAny(flags);
  const answers = await Promise.all(first.members.map((member) => ask(member, first, flags)));
  const leaders = answers.flatMap((status) => (status?.role === 'leader' ? status : []));
  const view = leaders.toSorted((a, b) => b.term - a.term)[0] ?? first;
  // A follower may not know where the other followers listen. The leader does.
  const nodes = view.members.map(async (member) => {
    const wasAsked = first.members.some(
      ({ id, clientAddress }) => id === member.id && clientAddress === member.clientAddress,
    );
    const answer = answers.find((status) => status?.id === member.id);
    return { member, status: answer ?? (wasAsked ? undefined : await ask(member, first, flags)) };
  });
  return { view, nodes: await Promise.all(nodes) };
}

/** A socket's path means nothing on another machine, and behind a proxy neither does an address. */
export function mayDial(address: string, { endpoints, followLeader }: ConnectionFlags): boolean {
  const isSocket = (each: string): boolean => socketPathOf(each) !== undefined;
  if (followLeader === false) return endpoints.includes(address);
  return !isSocket(address) || endpoints.some(isSocket);
}

export function askAny(flags: ConnectionFlags): Promise<Status> {
  return withClient({ ...flags, withoutQuorum: true }, (client) => client.cluster.status());
}

async function ask(
  { id, clientAddress }: MemberStatus,
  first: Status,
  flags: ConnectionFlags,
): Promise<Status | undefined> {
  if (id === first.id) return first;
  if (clientAddress === undefined || !mayDial(clientAddress, flags)) return undefined;
  const timeout = Math.min(flags.timeout, MEMBER_TIMEOUT_MS);
  try {
    const answer = await askAny({
      ...flags,
      endpoints: [clientAddress],
      timeout,
      followLeader: false,
    });
    return answer.id === id && answer.clusterId === first.clusterId ? answer : undefined;
  } catch (error) {
    if (error instanceof KeelsonError) return undefined;
    throw error;
  }
}
