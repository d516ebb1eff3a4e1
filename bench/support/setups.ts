// The ways in which a load meets a cluster. Each starts a new one, and leaves nothing behind.
import { setTimeout as sleep } from 'node:timers/promises';
import type { EngineOptions } from 'keelson';
import { hasGoClient, loadFromGo } from './go-client.ts';
import type { Load, Measurement } from './load.ts';
import { type Kind, startServers } from './servers.ts';
import { Stage, type Worker } from './testbed.ts';

export type Setup = (load: Load) => Promise<Measurement>;
type Driver = (stage: Stage, endpoints: string[], load: Load) => Promise<Measurement>;

const ourClient: Driver = (stage, endpoints, load) =>
  stage.worker()('loadRemote', { endpoints, load });

const etcdClient: Driver = (stage, endpoints, load) =>
  hasGoClient ? loadFromGo(endpoints, load) : stage.worker()('loadEtcd', { endpoints, load });

/** Three servers, and the load in a fourth process. */
function served(kind: Kind, drive: Driver, killsLeader = false): Setup {
  return (load) =>
    Stage.run(async (stage) => {
      const { endpoints, leader } = await startServers(stage, kind);
      const kill = async (): Promise<void> => {
        await sleep(load.warmupMs + 1500);
        (await leader()).kill('SIGKILL');
      };
      return (await Promise.all([drive(stage, endpoints, load), killsLeader && kill()]))[0];
    });
}

/** Processes that each have an engine. Gives the leader's first. */
export async function startEngines(
  stage: Stage,
  options: EngineOptions = {},
  count = 3,
): Promise<[Worker, ...Worker[]]> {
  const seats = await stage.seats(count);
  const members = Object.fromEntries(seats.map(({ id, peer }) => [id, peer]));
  const nodes = await Promise.all(
    seats.map(async ({ id, dataDir }) => {
      const worker = stage.worker();
      const { leaderId } = await worker('startEngine', { ...options, id, dataDir, members });
      return { worker, leads: Number(id === leaderId) };
    }),
  );
  return nodes.sort((a, b) => b.leads - a.leads).map(({ worker }) => worker) as [Worker];
}

/** The load runs inside the leader's process. */
function embedded(options: EngineOptions): Setup {
  return (load) =>
    Stage.run(async (stage) => (await startEngines(stage, options))[0]('loadEmbedded', load));
}

export const SETUPS = {
  etcd: served('etcd', etcdClient),
  etcdLosingLeader: served('etcd', etcdClient, true),
  remote: served('keelson', ourClient),
  remoteLosingLeader: served('keelson', ourClient, true),
  throughEtcdApi: served('keelson', etcdClient),
  embedded: embedded({}),
  inWorker: embedded({ thread: 'worker' }),
} satisfies Record<string, Setup>;

/** From `Engine.start` on a new directory until it is ready, in a new process. */
export function measureStartMs(): Promise<number> {
  return Stage.run(async (stage) => {
    const dataDir = await stage.directory();
    return (await stage.worker()('startEngine', { dataDir })).readyMs;
  });
}
