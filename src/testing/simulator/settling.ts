import type { GroupId } from '../../protocol/ids.ts';
import { isJoint } from '../../raft/membership.ts';
import { Violation } from '../violation.ts';
import type { Fleet } from './cluster/fleet.ts';
import type { World } from './cluster/world.ts';

const LIMIT_MS = 60_000;

/** Lets time pass until the leaders have made every change of membership that is theirs to make. */
export async function settle<Client>(world: World<Client>, fleet: Fleet<Client>): Promise<void> {
  const problem = (): string | undefined =>
    fleet.groups.map((group) => unsettled(world, group)).find(Boolean);
  if (await world.run(LIMIT_MS, () => problem() === undefined)) return;
  throw new Violation('progress once healed', `${problem()} after ${LIMIT_MS} ms`);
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
