import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '../../src/client/index.ts';
import { Violation } from '../../src/testing/violation.ts';
import { isExpectedFailure, unless } from '../../src/testing/workloads/actor.ts';
import type { Clients } from './clients.ts';
import type { Fleet } from './fleet.ts';

const POLL_MS = 500;
/** How long each stage may take once the faults are over. */
const TIMEOUT_MS = 60_000;

export interface GrowthSetup {
  readonly fleet: Fleet;
  readonly clients: Clients;
  readonly faultsEnd: AbortSignal;
  /** Aborts if the run has failed. */
  readonly ending: AbortSignal;
  note(text: string): void;
}

/** Adds two servers to a sharded store, waits for shards to move to them, and retires a founder. */
export async function growAndDrain(setup: GrowthSetup): Promise<void> {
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

async function reach(
  { clients, ending, faultsEnd, note }: GrowthSetup,
  goal: string,
  isReached: (client: Client) => Promise<boolean | undefined>,
): Promise<void> {
  for (let endMs = performance.now() + TIMEOUT_MS; !ending.aborted; await sleep(POLL_MS)) {
    try {
      if (await clients.withOperator(isReached)) return note(goal);
    } catch (error) {
      if (!isExpectedFailure(error)) throw error;
    }
    if (!faultsEnd.aborted) endMs = performance.now() + TIMEOUT_MS;
    else if (performance.now() >= endMs)
      throw new Violation('progress once healed', `Not so in time: ${goal}`);
  }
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
