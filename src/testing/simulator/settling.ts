import { type GroupId, MAIN_GROUP } from '../../protocol/ids.ts';
import { CLUSTER_VERSION } from '../../protocol/versions.ts';
import { isJoint, versionOf } from '../../raft/membership.ts';
import { Violation } from '../violation.ts';
import type { Fleet } from './cluster/fleet.ts';
import type { World } from './cluster/world.ts';

const LIMIT_MS = 60_000;

/** Lets time pass until the leaders have made every change of membership that is theirs to make. */
export async function settle<Client>(world: World<Client>, fleet: Fleet<Client>): Promise<void> {
  const problem = (): string | undefined =>
    unraised(world, fleet) ?? fleet.groups.map((group) => unsettled(world, group)).find(Boolean);
  if (await world.run(LIMIT_MS, () => problem() === undefined)) return;
  throw new Violation('progress once healed', `${problem()} after ${LIMIT_MS} ms`);
}

function unraised<Client>(world: World<Client>, { machines }: Fleet<Client>): string | undefined {
  const version = versionOf(world.safety.of(MAIN_GROUP).memberships.latest.membership);
  if (version === CLUSTER_VERSION || machines.some(({ setup }) => setup.options.maxClusterVersion))
    return undefined;
  return `The cluster is still at version ${version}`;
}

function unsettled<Client>(world: World<Client>, group: GroupId): string | undefined {
  const { membership } = world.safety.of(group).memberships.latest;
  if (isJoint(membership)) return `The membership of group ${group} is still joint`;
  for (const { id, incarnation, promotion } of membership.members) {
    const node = `Node ${id} of group ${group}`;
    if (incarnation !== world.machines.get(id)?.incarnation) return `${node} is not readmitted`;
    if (promotion === 'alone') return `${node} has not been given its vote`;
  }
  const waiting = membership.members.filter(({ promotion }) => promotion === 'paired');
  const canPromote = waiting.length > membership.voters.length % 2;
  return canPromote ? `Node ${waiting[0]?.id} has not been promoted` : undefined;
}
