import type { Client } from '../../src/client/index.ts';
import { unless } from '../../src/testing/workloads/actor.ts';
import { reach, type ScriptSetup } from './stages.ts';

/** Adds two servers to a sharded store, waits for shards to move to them, and retires a founder. */
export async function growAndDrain(setup: ScriptSetup): Promise<void> {
  const { fleet, clients } = setup;
  const [founder = 0] = fleet.ids;
  for (let left = 2; left > 0; left--) {
    const id = await fleet.join('voter');
    if (id !== undefined) clients.addFor(id);
  }
  await reach(setup, 'the shards are spread evenly over every server', (client) =>
    isEven(client, fleet.ids),
  );

  const others = fleet.ids.filter((id) => id !== founder);
  await reach(setup, `${founder} is drained`, async (client) => {
    await client.cluster.drain(founder);
    return isEven(client, others);
  });

  fleet.markLeaving(founder);
  await reach(setup, `${founder} is removed`, (client) =>
    client.cluster.remove(founder).then(() => true, unless('UNSAFE_CHANGE')),
  );
}

/** Nothing moves, these nodes hold all the replicas, and none has two more than another. */
async function isEven(client: Client, nodes: readonly number[]): Promise<boolean> {
  const { groups } = await client.cluster.status();
  const holders = groups.flatMap(({ voters }) => voters);
  const counts = nodes.map((id) => holders.filter((holder) => holder === id).length);
  return (
    groups.every(({ joining, leaving }) => joining.length + leaving.length === 0) &&
    holders.length > 0 &&
    holders.every((holder) => nodes.includes(holder)) &&
    Math.max(...counts) - Math.min(...counts) <= 1
  );
}
