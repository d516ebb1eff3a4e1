// A load of some shape on three new servers, through their own client.
import type { ChildProcess } from 'node:child_process';
import { readFileSync } from 'node:fs';
import type { Background } from '../processes/worker.ts';
import { type Load, type Measurement, USUAL_LOAD } from './load.ts';
import { type Kind, startServers } from './servers.ts';
import { etcdClient } from './setups.ts';
import { Testbed } from './testbed.ts';

export function peakMib({ pid }: ChildProcess): number {
  const kib = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1];
  return Math.round(Number(kib) / 1024);
}

export function measure(
  shape: Partial<Load> & Background,
  kind: Kind = 'keelson',
): Promise<Measurement & { readonly mib: number }> {
  return Testbed.run(async (testbed) => {
    const { endpoints, processes } = await startServers(testbed, kind);
    const load = { ...USUAL_LOAD, warmupMs: 5000, ...shape };
    const task = { endpoints, load, background: shape };
    if (kind === 'etcd') await testbed.worker()('prepareEtcd', task);
    const found = await (kind === 'etcd'
      ? etcdClient(testbed, endpoints, load)
      : testbed.worker()('loadRemote', task));
    return { ...found, mib: Math.max(...processes.map(peakMib)) };
  });
}
