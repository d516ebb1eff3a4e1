// Servers of either kind, each a process, with default settings.
import { type ChildProcess, spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { type EtcdMember, etcdFlags, untilHealthy } from '../../scripts/etcd/real-etcd.ts';
import { memoryBytes } from './machine.ts';
import type { NodeConfig, Testbed } from './testbed.ts';

const COMMAND = join(import.meta.dirname, '../../dist/cli/main.js');

export type Kind = 'etcd' | 'keelson' | 'keelsonOnDisk';

export interface Servers {
  readonly endpoints: string[];
  leader(): Promise<ChildProcess>;
  /** The peak of the resident memory of any of them. */
  peakMib(): number;
}

export function etcdVersion(): string {
  const { stdout } = spawnSync('etcd', ['--version'], { encoding: 'utf8' });
  const version = /Version: (\S+)/.exec(stdout ?? '')?.[1];
  if (version) return version;
  throw new Error('The benchmark needs etcd on the PATH: apt-get install etcd-server');
}

export async function startServers(testbed: Testbed, kind: Kind, count = 3): Promise<Servers> {
  const configs = await testbed.allocateNodes(count);
  const processes = configs.map((config) =>
    kind === 'etcd'
      ? testbed.spawn('etcd', etcdFlags(asMember(config), configs.map(asMember)))
      : testbed.spawn(process.execPath, [
          COMMAND,
          'serve',
          ...keelsonFlags(config, configs),
          ...(kind === 'keelsonOnDisk' ? ['--keys-on-disk'] : []),
        ]),
  );
  const endpoints = configs.map(({ client }) => client);
  await Promise.all(endpoints.map(untilHealthy));
  return {
    endpoints,
    peakMib: () =>
      Math.round(Math.max(...processes.map(({ pid }) => memoryBytes(pid, 'VmHWM'))) / 2 ** 20),
    async leader(): Promise<ChildProcess> {
      const leads = await Promise.all(endpoints.map(isLeader));
      const leader = processes[leads.indexOf(true)];
      if (leader) return leader;
      throw new Error('The cluster has no leader');
    },
  };
}

function keelsonFlags(
  { id, dataDir, client }: NodeConfig,
  configs: readonly NodeConfig[],
): string[] {
  const members = configs.map((config) => `${config.id}=${config.peer}`).join(',');
  return [
    `--id=${id}`,
    `--data-dir=${dataDir}`,
    `--listen-client=${client}`,
    `--members=${members}`,
  ];
}

function asMember(config: NodeConfig): EtcdMember {
  return { ...config, name: `n${config.id}` };
}

async function isLeader(endpoint: string): Promise<boolean> {
  const response = await fetch(`http://${endpoint}/v3/maintenance/status`, {
    method: 'POST',
    body: '{}',
    signal: AbortSignal.timeout(5000),
  });
  const status = (await response.json()) as { header: { member_id: string }; leader: string };
  return status.header.member_id === status.leader;
}
