// The ways in which a load meets a cluster. Each starts a new one, and leaves nothing behind.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, type EngineOptions } from 'keelson';
import { startEngines } from './engines.ts';
import { buildGoClients, hasGoClient, loadAsKubernetes, loadFromGo } from './go-client.ts';
import type { Load, Measurement } from './load.ts';
import { etcdVersion, type Kind, startServers } from './servers.ts';
import { Testbed } from './testbed.ts';

type Setup = (load: Load) => Promise<Measurement>;
type Driver = (testbed: Testbed, endpoints: string[], load: Load) => Promise<Measurement>;

export const ourClient: Driver = (testbed, endpoints, load) =>
  testbed.worker('client').ask('loadKeelson', endpoints, load);

const npmClient: Driver = (testbed, endpoints, load) =>
  testbed.worker('client').ask('loadEtcd', endpoints, load);

export const etcdClient: Driver = hasGoClient ? loadFromGo : npmClient;

/** Builds what `etcdClient` needs, and says which etcd and which client are measured. */
export async function prepareEtcd(): Promise<void> {
  const client = hasGoClient ? 'its Go client' : 'the etcd3 npm client, which is slower than Go’s';
  console.log(`etcd ${etcdVersion()}, driven by ${client}`);
  if (hasGoClient) await buildGoClients();
}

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

/** The load runs inside the leader's process. */
function embedded(options: EngineOptions): Setup {
  return (load) =>
    Testbed.run(async (testbed) => (await startEngines(testbed, options))[0].ask('load', load));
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
  etcdUnderKubernetes: served('etcd', loadAsKubernetes),
  underKubernetes: served('keelson', loadAsKubernetes),
  embedded: embedded({}),
  inWorker: embedded({ thread: 'worker' }),
} satisfies Record<string, Setup>;

/** From `Engine.start` on a new directory until it is ready, in a new process. */
export function measureStartMs(): Promise<number> {
  return Testbed.run(async (testbed) => {
    const dataDir = await testbed.directory();
    return testbed.worker('engine').ask('start', { dataDir });
  });
}
