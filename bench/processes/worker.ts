// A process that the benchmark starts. It does the tasks that it is sent, and answers each.
import { monitorEventLoopDelay } from 'node:perf_hooks';
import type { Client, Consistency, Engine, EngineOptions } from 'keelson';
import {
  fill,
  inParallel,
  keyName,
  type Load,
  type Measurement,
  runLoad,
  type Target,
} from '../support/load.ts';
import { groupTasks } from './group-tasks.ts';
import type { Overload } from './overload.ts';

/** What else is there while a load runs. */
export interface Background {
  readonly watchers?: number;
  /** Whether every key is written first. */
  readonly fills?: boolean;
}

/** The most that etcd takes by default. */
const ETCD_TXN_OPERATIONS = 128;
const ETCD_FILLERS = 8;

const delays = monitorEventLoopDelay({ resolution: 1 });
let engine: Engine | undefined;

function keelsonTarget(client: Client): Target {
  return {
    put: (key, value) => client.put(key, value),
    get: (key, consistency) => client.get(key, { consistency }),
  };
}

function runningEngine(): Engine {
  if (!engine) throw new Error('This worker has started no engine');
  return engine;
}

async function drain(events: AsyncIterator<unknown>): Promise<void> {
  while (!(await events.next()).done);
}

const tasks = {
  ...groupTasks,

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

  async loadRemote(task: {
    endpoints: string[];
    load: Load;
    background?: Background;
  }): Promise<Measurement> {
    const { endpoints, load, background: { watchers = 0, fills = false } = {} } = task;
    const { connections = 1 } = load;
    const { connect } = await import('keelson/client');
    const clients: Client[] = [];
    while (clients.length < connections) clients.push(await connect(endpoints));
    const [client] = clients as [Client];
    await client.put('ready', '');
    if (fills) await fill(keelsonTarget(client), load.keys, Buffer.alloc(load.valueBytes));
    await inParallel(watchers, async (number) => void drain(await client.watch(keyName(number))));
    let turn = 0;
    const next = (): Client => clients[turn++ % connections] as Client;
    const spread: Target = {
      ...keelsonTarget(client),
      put: (key, value) => next().put(key, value),
    };
    return runLoad(spread, load);
  },

  overload: async (task: Overload): Promise<Record<string, number>> =>
    (await import('./overload.ts')).overload(task),

  /** It stops by itself, or it would count the turn in which a load sorts its latencies. */
  async watchLoop(forMs: number): Promise<boolean> {
    setTimeout(() => delays.disable(), forMs);
    return delays.enable();
  },

  async loopStalls(_: undefined): Promise<Record<'p999Ms' | 'maxMs' | 'snapshots', number>> {
    const { snapshots } = await runningEngine().client().cluster.status();
    return {
      p999Ms: delays.percentile(99.9) / 1e6,
      maxMs: delays.max / 1e6,
      snapshots: snapshots.taken,
    };
  },

  /** Its watchers stay until this process ends. */
  async prepareEtcd(task: {
    endpoints: string[];
    load: Load;
    background: Background;
  }): Promise<boolean> {
    const {
      endpoints,
      load,
      background: { watchers = 0, fills = false },
    } = task;
    const { Etcd3 } = await import('etcd3');
    const client = new Etcd3({ hosts: endpoints });
    const value = Buffer.alloc(load.valueBytes);
    const putFrom = (first: number): Promise<unknown> => {
      const length = Math.min(ETCD_TXN_OPERATIONS, load.keys - first);
      const success = Array.from({ length }, (_, at) => ({
        request_put: { key: Buffer.from(keyName(first + at)), value },
      }));
      return client.kv.txn({ success });
    };
    await inParallel(fills ? ETCD_FILLERS : 0, async (filler) => {
      const step = ETCD_FILLERS * ETCD_TXN_OPERATIONS;
      for (let first = filler * ETCD_TXN_OPERATIONS; first < load.keys; first += step)
        await putFrom(first);
    });
    await inParallel(
      watchers,
      async (number) => void (await client.watch().key(keyName(number)).create()),
    );
    return true;
  },

  async loadEtcd(task: { endpoints: string[]; load: Load }): Promise<Measurement> {
    const { Etcd3 } = await import('etcd3');
    const client = new Etcd3({ hosts: task.endpoints });
    const target: Target = {
      put: (key, value) => client.put(key).value(value).exec(),
      async get(key: string, consistency: Consistency) {
        const value = await client
          .get(key)
          .serializable(consistency !== 'linearizable')
          .buffer();
        return value ? { value } : undefined;
      },
    };
    return runLoad(target, task.load).finally(() => client.close());
  },
};

export type Tasks = typeof tasks;

process.on('message', async ({ name, input }: { name: keyof Tasks; input: never }) => {
  process.send?.(await tasks[name](input));
});
process.on('disconnect', () => process.exit());
