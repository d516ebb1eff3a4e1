import { fromText } from '../../../base/byte-string.ts';
import { crc32 } from '../../../base/crc32.ts';
import { Client } from '../../../client/client.ts';
import type { ClientOptions } from '../../../client/options.ts';
import { RemoteChannel } from '../../../client/remote/remote-channel.ts';
import type { EngineOptions } from '../../../config/schema.ts';
import { readOptions } from '../../../config/settings.ts';
import { Engine } from '../../../engine/engine.ts';
import { INITIAL_SETTINGS } from '../../../kv/state/state.ts';
import type { StoreService } from '../../../kv/store-service.ts';
import type { GroupId } from '../../../protocol/ids.ts';
import { MAIN_GROUP } from '../../../protocol/ids.ts';
import type { Service } from '../../../protocol/service.ts';
import { virtualShardOf } from '../../../protocol/virtual-shards.ts';
import type { Runtime } from '../../../server/runtime.ts';
import { ShardedStore } from '../../../shard/store/sharded-store.ts';
import { unless } from '../../workloads/actor.ts';
import { alarms } from '../../workloads/alarms.ts';
import { etcdWatches } from '../../workloads/etcd-watches.ts';
import { STORE_WORKLOADS } from '../../workloads/index.ts';
import { permissions } from '../../workloads/permissions.ts';
import { readOrder, spreadingClients } from '../../workloads/read-order.ts';
import { QUOTA_BYTES, refusals } from '../../workloads/refusals.ts';
import { retention } from '../../workloads/retention.ts';
import type { Instance } from '../cluster/instance.ts';
import { lastingFaults } from '../epilogues/lasting-faults.ts';
import { operatorMistakes } from '../epilogues/operator-mistakes.ts';
import type { Subject } from './subject.ts';

const HISTORIES: readonly EngineOptions[] = [
  { historyBytes: 2000 },
  { historyBytes: 20_000 },
  { historyBytes: 20_000, historyMs: 500 },
  { historyMs: 1500 },
  { historyMs: 1500 },
  {},
];

/** The shipped engine, with its store. */
export const storeSubject: Subject<Client> = {
  workloads: [...STORE_WORKLOADS, refusals, alarms, permissions, etcdWatches, retention, readOrder],
  epilogues: [lastingFaults, operatorMistakes, undefined, undefined],
  adapt: (plan, dice) => ({
    ...plan,
    onDiskShare: dice.pick([0, 0, 0, 0, 0.7, 1]),
    options: {
      ...plan.options,
      quotaBytes: QUOTA_BYTES,
      ...dice.pick(HISTORIES.filter((each) => !(each.historyMs && plan.options.maxClusterVersion))),
      watchBatchBytes: dice.pick([1, undefined]),
      hashCheckIntervalMs: dice.pick([3000, undefined]),
    },
  }),
  start: startEngine,
  connect({ timeoutMs, ...setup }) {
    const readFrom = setup.platform.random() < 0.5 ? 'any' : 'leader';
    const channel = new RemoteChannel({ ...setup, readFrom });
    const client = new Client(channel, setup.platform, clientOptionsOf(timeoutMs));
    if (readFrom === 'any') spreadingClients.add(client);
    return client;
  },
  dismiss: (client) => void client.close(),
  async probe(client) {
    // An alarm that a workload has left raised refuses it in the log, which shows as much.
    await client.put('probe', '').catch(unless('QUOTA_EXCEEDED', 'CORRUPT_ALARM'));
    await client.get('probe');
  },
};

async function startEngine(options: EngineOptions, runtime: Runtime): Promise<Instance<Client>> {
  let service: Service | undefined;
  // The default follows the machine, and a seed must not.
  const { quotaBytes = INITIAL_SETTINGS.quotaBytes } = options;
  const engine = await Engine.startIn(readOptions({ ...options, quotaBytes }), {
    ...runtime,
    async bind(...setup) {
      const network = await runtime.bind(...setup);
      const serve: typeof network.serve = (served, health) => {
        service = served;
        return network.serve(served, health);
      };
      return { ...network, serve };
    },
  });
  const writer = engine.client();
  return {
    stopped: engine.stopped,
    service,
    changes: engine.client().cluster,
    client: (timeoutMs) => engine.client(clientOptionsOf(timeoutMs)),
    fingerprint: (group) => fingerprintOf(service as StoreService | ShardedStore, group),
    waitReady: (timeoutMs) => engine.waitReady({ timeoutMs }),
    write: (group, timeoutMs) => writer.put(keyIn(group, service as Service), '', { timeoutMs }),
    snapshot: () => engine.snapshot(),
    stop: () => engine.stop(),
  };
}

function keyIn(group: GroupId, service: Service): string {
  const table = service instanceof ShardedStore ? service.groups.registry.directory.table : [];
  const keys = Array.from({ length: 100 }, (_, number) => `progress/${number}`);
  return keys.find((key) => table[virtualShardOf(fromText(key))] === group) ?? 'progress';
}

/** Sessions are short enough for a fault to end them. */
function clientOptionsOf(timeoutMs: number): ClientOptions {
  return {
    timeoutMs,
    sessionTtlMs: 1500 + Math.round(timeoutMs / 2),
    sessionLabel: `client ⚓ ${timeoutMs}`,
  };
}

function fingerprintOf(service: StoreService | ShardedStore, group: GroupId): string | undefined {
  if (service instanceof ShardedStore) {
    const { registry, replicas } = service.groups;
    if (group === MAIN_GROUP)
      return `a directory with hash ${crc32(registry.directory.snapshot())}`;
    const shard = replicas.held.get(group)?.service;
    return shard && fingerprintOf(shard, group);
  }
  if (service.store.isMidCommand || service.group.stopReason) return undefined;
  let hash = 0;
  for (const chunk of service.store.snapshot()) hash = crc32(chunk, hash);
  return `revision ${service.store.state.keys.revision} with hash ${hash}`;
}
