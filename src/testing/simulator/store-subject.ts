import { Client } from '../../client/client.ts';
import { RemoteChannel } from '../../client/remote/remote-channel.ts';
import type { Surroundings } from '../../engine/assembly.ts';
import { Engine } from '../../engine/engine.ts';
import { type EngineOptions, readOptions } from '../../engine/options.ts';
import type { Service } from '../../kv/service.ts';
import { STORE_WORKLOADS } from '../workloads/index.ts';
import type { Instance, Subject } from './subject.ts';

/** The shipped engine, with its store. */
export const storeSubject: Subject<Client> = {
  workloads: STORE_WORKLOADS,
  start: startEngine,
  connect: ({ timeoutMs, ...setup }) =>
    new Client(new RemoteChannel(setup), setup.platform, { timeoutMs }),
  async probe(client) {
    await client.put('probe', '');
    await client.get('probe');
  },
};

async function startEngine(
  options: EngineOptions,
  surroundings: Surroundings,
): Promise<Instance<Client>> {
  let service: Service | undefined;
  const engine = await Engine.startIn(readOptions(options), {
    ...surroundings,
    async bind(...setup) {
      const network = await surroundings.bind(...setup);
      const serve: typeof network.serve = (served, vitals) => {
        service = served;
        return network.serve(served, vitals);
      };
      return { ...network, serve };
    },
  });
  return {
    stopped: engine.stopped,
    client: (timeoutMs) => engine.client({ timeoutMs }),
    fingerprint: () => fingerprintOf(service as Service),
    stop: () => engine.stop(),
  };
}

function fingerprintOf(service: Service): string {
  let fingerprint = '';
  service.handle({ type: 'status' }, undefined, {
    resolve(response) {
      if (response.type !== 'status') return;
      fingerprint = `revision ${response.status.revision}, ${response.status.keyCount} keys`;
    },
    reject() {},
  });
  return fingerprint;
}
