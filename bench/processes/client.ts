// A process that puts a load on servers, through a client for Node.
import type { Consistency } from 'keelson';
import { type Load, type Measurement, runLoad, type Store, storeOf } from '../support/load.ts';
import { serve } from '../support/tasks.ts';

/** Puts take turns on the connections, and all else goes over the first. */
async function runOver(open: () => Promise<Store>, load: Load): Promise<Measurement> {
  const { connections = 1 } = load;
  const stores: Store[] = [];
  while (stores.length < connections) stores.push(await open());
  const [first] = stores as [Store];
  await first.put('ready', Buffer.alloc(0));
  let turn = 0;
  const next = (): Store => stores[turn++ % connections] as Store;
  return runLoad({ ...first, put: (key, value) => next().put(key, value) }, load);
}

const tasks = {
  async loadKeelson(endpoints: string[], load: Load): Promise<Measurement> {
    const { connect } = await import('keelson/client');
    return runOver(async () => storeOf(await connect(endpoints)), load);
  },

  async loadEtcd(endpoints: string[], load: Load): Promise<Measurement> {
    const { Etcd3 } = await import('etcd3');
    const open = async (): Promise<Store> => {
      // Otherwise all the clients of a process share one connection.
      const grpcOptions = { 'grpc.use_local_subchannel_pool': 1 };
      const client = new Etcd3({ hosts: endpoints, grpcOptions });
      return {
        put: (key, value) => client.put(key).value(value).exec(),
        async get(key: string, consistency: Consistency) {
          const isSerializable = consistency !== 'linearizable';
          const [found] = (await client.get(key).serializable(isSerializable).exec()).kvs;
          return found && { value: found.value, version: Number(found.version) };
        },
        watch: async (key, onEvent) => (await client.watch().key(key).create()).on('put', onEvent),
      };
    };
    return runOver(open, load);
  },
};

export type Tasks = typeof tasks;
serve(tasks);
