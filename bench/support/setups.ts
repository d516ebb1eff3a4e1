// The ways in which a load meets a cluster. Each starts a new one, and leaves nothing behind.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, type EngineOptions } from 'keelson';
import { hasGoClient, loadAsKubernetes, loadFromGo } from './go-client.ts';
import type { Load, Measurement } from './load.ts';
import { type Kind, startServers } from './servers.ts';
import { Testbed, type Worker } from './testbed.ts';

export type Setup = (load: Load) => Promise<Measurement>;
type Driver = (testbed: Testbed, endpoints: string[], load: Load) => Promise<Measurement>;

const ourClient: Driver = (testbed, endpoints, load) =>
  testbed.worker()('loadRemote', { endpoints, load });

/** The Go load writes every key before its gets, and gives up if that takes over a minute. */
const MAX_KEYS_READ_FROM_GO = 100_000;

export const etcdClient: Driver = (testbed, endpoints, load) =>
  hasGoClient && (load.operation === 'put' || load.keys <= MAX_KEYS_READ_FROM_GO)
    ? loadFromGo(endpoints, load)
    : testbed.worker()('loadEtcd', { endpoints, load });

const kubernetes: Driver = (_, endpoints, load) => loadAsKubernetes(endpoints, load);

interface LeaderLoss {
  readonly signal: 'SIGKILL' | 'SIGSTOP';
  /** Lease reads are made just before, so the followers have made their promises. */
  readonly hasLease?: boolean;
}

async function readByLease(endpoints: string[]): Promise<void> {
  const kv = await connect(endpoints);
  for (let count = 0; count < 10; count++, await sleep(10))
    await kv.get('k', { consistency: 'lease' });
  await kv.close();
}

/** Three servers, and the load in a fourth process. */
function served(kind: Kind, drive: Driver, loss?: LeaderLoss): Setup {
  return (load) =>
    Testbed.run(async (testbed) => {
      const { endpoints, leader } = await startServers(testbed, kind);
      const kill = async ({ signal, hasLease }: LeaderLoss): Promise<void> => {
        await sleep(load.warmupMs + 1500);
        if (hasLease) await readByLease(endpoints);
        (await leader()).kill(signal);
      };
      return (await Promise.all([drive(testbed, endpoints, load), loss && kill(loss)]))[0];
    });
}

/** Processes that each have an engine. Gives the leader's first. */
export async function startEngines(
  testbed: Testbed,
  options: EngineOptions = {},
  count = 3,
): Promise<[Worker, ...Worker[]]> {
  const configs = await testbed.allocateNodes(count);
  const members = Object.fromEntries(configs.map(({ id, peer }) => [id, peer]));
  const nodes = await Promise.all(
    configs.map(async ({ id, dataDir }) => {
      const worker = testbed.worker();
      const { leaderId } = await worker('startEngine', { ...options, id, dataDir, members });
      return { worker, leads: Number(id === leaderId) };
    }),
  );
  return nodes.sort((a, b) => b.leads - a.leads).map(({ worker }) => worker) as [Worker];
}

/** The load runs inside the leader's process. */
function embedded(options: EngineOptions): Setup {
  return (load) =>
    Testbed.run(async (testbed) => (await startEngines(testbed, options))[0]('loadEmbedded', load));
}

export const SETUPS = {
  etcd: served('etcd', etcdClient),
  etcdLosingLeader: served('etcd', etcdClient, { signal: 'SIGKILL' }),
  etcdWithFrozenLeader: served('etcd', etcdClient, { signal: 'SIGSTOP' }),
  remote: served('keelson', ourClient),
  remoteLosingLeader: served('keelson', ourClient, { signal: 'SIGKILL' }),
  remoteLosingLeaseholder: served('keelson', ourClient, { signal: 'SIGKILL', hasLease: true }),
  remoteWithFrozenLeader: served('keelson', ourClient, { signal: 'SIGSTOP' }),
  throughEtcdApi: served('keelson', etcdClient),
  etcdUnderKubernetes: served('etcd', kubernetes),
  underKubernetes: served('keelson', kubernetes),
  embedded: embedded({}),
  inWorker: embedded({ thread: 'worker' }),
} satisfies Record<string, Setup>;

/** From `Engine.start` on a new directory until it is ready, in a new process. */
export function measureStartMs(): Promise<number> {
  return Testbed.run(async (testbed) => {
    const dataDir = await testbed.directory();
    return (await testbed.worker()('startEngine', { dataDir })).readyMs;
  });
}
