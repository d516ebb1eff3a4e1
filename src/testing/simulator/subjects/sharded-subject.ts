import type { Client } from '../../../client/client.ts';
import { drain } from '../../faults/drain.ts';
import { join } from '../../faults/membership.ts';
import { laggingNewcomer, lateDirectory, staleDirectory } from '../../faults/shards.ts';
import { afterUpgrade } from '../../workloads/after-upgrade.ts';
import { SHARDED_WORKLOADS } from '../../workloads/index.ts';
import { permissions } from '../../workloads/permissions.ts';
import { readOrder } from '../../workloads/read-order.ts';
import type { Dice } from '../../world/seeded-random.ts';
import { recoveredSurvivors, restoredBackup } from '../epilogues/disasters.ts';
import { idleFaults } from '../epilogues/idle-faults.ts';
import { lastingFaults } from '../epilogues/lasting-faults.ts';
import type { Plan } from '../plan.ts';
import { storeSubject } from './store-subject.ts';
import type { Subject } from './subject.ts';

/** Every seed that is a multiple of this runs a sharded store. */
export const SHARDED_SEED_STEP = 8;

/** The shipped engine with the option `shards`: several groups on each log, which move. */
export const shardedSubject: Subject<Client> = {
  ...storeSubject,
  workloads: [...SHARDED_WORKLOADS, afterUpgrade(permissions), readOrder],
  epilogues: [lastingFaults, idleFaults, restoredBackup, recoveredSurvivors, undefined],
  adapt(drawn, dice) {
    const plan = storeSubject.adapt?.(drawn, dice) ?? drawn;
    return withShards({ ...plan, options: { ...plan.options, quotaBytes: undefined } }, dice);
  },
  /** A count asks every shard. */
  async probe(client) {
    await storeSubject.probe(client);
    await client.count({ prefix: 'probe' });
  },
  async isAtRest(client) {
    const { groups } = await client.cluster.status();
    return groups.every(({ joining, leaving }) => joining.length + leaving.length === 0);
  },
};

/** Gives a plan shards, and the faults that move them. */
export function withShards(plan: Plan, dice: Dice): Plan {
  const options = {
    // Each watcher of a shard on another node counts against it.
    maxWaitingCalls: undefined,
    shards: dice.integer(2, 4),
    replicationFactor: dice.pick([1, 2, 3, 3, 3]),
    // Small enough for the entries of a quiet group to be rewritten forward.
    logSegmentBytes: dice.pick([1024, 4096]),
  };
  return {
    ...plan,
    nodes: Math.min(plan.nodes, 4),
    options: { ...plan.options, ...options },
    // Three faults in seven, so that the others find a move under way.
    faults: plan.faults.flatMap((fault, at) =>
      at % 4 === 0
        ? [fault, join, drain, dice.pick([lateDirectory, laggingNewcomer, staleDirectory])]
        : [fault],
    ),
  };
}
