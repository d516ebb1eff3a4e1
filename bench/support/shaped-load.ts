// A load of some shape on three new servers, through their own client.
import type { Load, Measurement } from './load.ts';
import { type Kind, startServers } from './servers.ts';
import { etcdClient, ourClient } from './setups.ts';
import { Testbed } from './testbed.ts';

export function measure(kind: Kind, load: Load): Promise<Measurement & { readonly mib: number }> {
  return Testbed.run(async (testbed) => {
    const { endpoints, peakMib } = await startServers(testbed, kind);
    const found = await (kind === 'etcd' ? etcdClient : ourClient)(testbed, endpoints, load);
    return { ...found, mib: peakMib() };
  });
}
