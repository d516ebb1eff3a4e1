// A process that the benchmark starts. It does the tasks that it is sent, and answers each.
import type { Client, Engine, EngineOptions } from 'keelson';
import { type Load, type Measurement, runLoad, type Target } from './load.ts';

let engine: Engine | undefined;

function keelsonTarget(client: Client): Target {
  return {
    put: (key, value) => client.put(key, value),
    get: async (key, consistency) => (await client.get(key, { consistency }))?.value,
  };
}

function runningEngine(): Engine {
  if (!engine) throw new Error('This worker has started no engine');
  return engine;
}

const tasks = {
  /** Resolves when the engine is ready, with the leader's id and the time since `Engine.start`. */
  async startEngine(options: EngineOptions): Promise<{ leaderId: number; readyMs: number }> {
    const { Engine } = await import('keelson');
    const startMs = performance.now();
    engine = await Engine.start(options);
    const leader = await engine.waitReady({ timeoutMs: 60_000 });
    return { leaderId: leader.id, readyMs: performance.now() - startMs };
  },

  loadEmbedded: (load: Load): Promise<Measurement> =>
    runLoad(keelsonTarget(runningEngine().client()), load),

  async loadRemote(task: { endpoints: string[]; load: Load }): Promise<Measurement> {
    const { connect } = await import('keelson/client');
    const client = await connect(task.endpoints);
    await client.put('ready', '');
    return runLoad(keelsonTarget(client), task.load).finally(() => client.close());
  },

  async loadEtcd(task: { endpoints: string[]; load: Load }): Promise<Measurement> {
    const { Etcd3 } = await import('etcd3');
    const client = new Etcd3({ hosts: task.endpoints });
    const target: Target = {
      put: (key, value) => client.put(key).value(value).exec(),
      get: (key, consistency) =>
        (consistency === 'linearizable'
          ? client.get(key)
          : client.get(key).serializable(true)
        ).buffer(),
    };
    return runLoad(target, task.load).finally(() => client.close());
  },
};

export type Tasks = typeof tasks;

process.on('message', async ({ name, input }: { name: keyof Tasks; input: never }) => {
  process.send?.(await tasks[name](input));
});
process.on('disconnect', () => process.exit());
