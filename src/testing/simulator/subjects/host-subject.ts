import { crc32 } from '../../../base/crc32.ts';
import { GroupHost } from '../../../framework/group-host/group-host.ts';
import type { GroupStateMachine } from '../../../framework/group-host/group-machine.ts';
import { type GroupId, MAIN_GROUP } from '../../../protocol/ids.ts';
import { orderDrain } from '../../../shard/placement/draining.ts';
import { groupStreams, type HostClient, metadata } from '../../workloads/hosts.ts';
import type { Instance } from '../cluster/instance.ts';
import { instanceOf } from './machine-subject.ts';
import { withShards } from './sharded-subject.ts';
import type { Subject } from './subject.ts';

type Counter = GroupStateMachine<number, number, null, number, number>;

/** A `GroupHost` whose shards are counters, under the faults of a sharded store. */
export const hostSubject: Subject<HostClient> = {
  workloads: [metadata, groupStreams],
  adapt(drawn, dice) {
    const plan = withShards(drawn, dice);
    // Group 0 takes few entries, and should still travel by snapshot.
    const snapshotAfterBytes = dice.pick([500, 3000, plan.options.snapshotAfterBytes]);
    return { ...plan, options: { ...plan.options, snapshotAfterBytes } };
  },
  async start(options, runtime) {
    const counters = new Map<GroupId, Counter>();
    const stateMachine = ({ id }: { readonly id: GroupId }): Counter => {
      const made = counter();
      counters.set(id, made);
      return made;
    };
    const host = await GroupHost.startIn({ ...options, stateMachine }, runtime);
    const { registry } = host;
    const drains: Pick<Instance<never>['changes'], 'drain' | 'undrain'> = {
      drain: (id, wait) => orderDrain(registry, id, true, wait),
      undrain: (id, wait) => orderDrain(registry, id, false, wait),
    };
    return {
      ...instanceOf(host),
      changes: Object.assign(host.cluster, drains),
      client: (timeoutMs) => ({ host, wait: { timeoutMs } }),
      fingerprint: (group) =>
        group === MAIN_GROUP
          ? `a directory with hash ${crc32(registry.directory.snapshot())}`
          : `the total ${counters.get(group)?.query?.(null)}`,
    };
  },
  async probe({ host, wait }) {
    await host.waitReady(wait);
    for (const { name } of host.groups()) await host.group(name).read(null, wait);
  },
  isAtRest: async ({ host }) =>
    host.groups().every(({ joining, leaving }) => joining.length + leaving.length === 0),
};

function counter(): Counter {
  let total = 0;
  return {
    apply(amount, { emit }): number {
      total += amount;
      emit(total);
      return total;
    },
    query: () => total,
    snapshot: () => Buffer.from(String(total)),
    restore(bytes): void {
      total = Number(Buffer.from(bytes).toString());
    },
  };
}
